import { createServer, type Server, type Socket } from "node:net";
import type { Logger } from "pino";
import { portLimits } from "../../../../shared/limits/ports.ts";
import { portInName } from "../../../../shared/port-range.ts";
import { formatAddress } from "../../../config/address.ts";
import type { RelayContext } from "../../core/context.ts";
import { listen } from "../../listen/listen.ts";
import { carry, publicServerOptions } from "../gates/carry.ts";
import type { Gatekeeper } from "../gates/gatekeeper.ts";

const rebindMs = 2000;

interface Listener {
  server: Server;
  /** Resolves to why the latest try failed, if it did. */
  failure: Promise<unknown>;
  retry?: NodeJS.Timeout;
}

/** Listens on each TCP address that some relay holds a tunnel for, but never before its rules are known. */
export class TcpListeners {
  readonly #relay: RelayContext;
  readonly #keeper: Gatekeeper;
  readonly #log: Logger;
  readonly #listeners = new Map<string, Listener>();
  #closed = false;

  constructor(relay: RelayContext, keeper: Gatekeeper, log: Logger) {
    this.#relay = relay;
    this.#keeper = keeper;
    this.#log = log;
  }

  /** Opens or closes an address, as is due. Resolves to why it could not be opened, if so. */
  async update(address: string): Promise<unknown> {
    const port = portInName(address);
    if (port === undefined || this.#closed || this.#relay.config.ports.tcp.disable) return undefined;
    if (!this.#keeper.isWatched(address) || !this.#keeper.gates.peek(address)) return this.#close(address);
    let listener = this.#listeners.get(address);
    if (!listener) {
      const server = createServer(publicServerOptions, (socket) => void this.#serve(address, socket));
      server.maxConnections = portLimits.portConnections;
      server.on("error", (err) => this.#log.debug({ err, address }, "a TCP address failed"));
      listener = { server, failure: Promise.resolve() };
      this.#listeners.set(address, listener);
      listener.failure = this.#bind(address, port, listener);
    }
    return listener.failure;
  }

  close(): void {
    this.#closed = true;
    for (const address of this.#listeners.keys()) this.#close(address);
  }

  #close(address: string): void {
    const listener = this.#listeners.get(address);
    this.#listeners.delete(address);
    clearTimeout(listener?.retry);
    if (listener?.server.listening) listener.server.close();
  }

  async #bind(address: string, port: number, listener: Listener): Promise<unknown> {
    const bindAddr = formatAddress({ host: this.#relay.config.ports.tcp.bind_host, port });
    const wanted = (): boolean => this.#listeners.get(address) === listener;
    try {
      await listen(listener.server, bindAddr, "TCP address");
      if (!wanted()) listener.server.close();
      return undefined;
    } catch (error) {
      const reason = (error as Error).message;
      if (!listener.retry) this.#log.warn({ address, reason }, "cannot serve a TCP address here; retrying");
      const again = (): void => {
        if (wanted()) listener.failure = this.#bind(address, port, listener);
      };
      listener.retry = setTimeout(again, rebindMs).unref();
      return error;
    }
  }

  async #serve(address: string, socket: Socket): Promise<void> {
    socket.on("error", () => {});
    try {
      const gate = await this.#keeper.gates.get(address);
      const destination = gate && (await this.#keeper.destination(gate));
      if (destination) await carry(this.#relay, { socket, gate, destination });
    } catch (error) {
      this.#log.debug({ address, reason: (error as Error).message }, "TCP connection refused");
    }
    socket.destroy();
  }
}
