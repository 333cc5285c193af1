import type WebSocket from "ws";
import { formatDuration } from "../../../shared/duration.ts";
import { tunnelPath } from "../../../shared/endpoint.ts";
import { agentErrors } from "../../../shared/errors/agent.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { agentLimits } from "../../../shared/limits/agent.ts";
import type { AgentMessage, Hello, RelayMessage, SessionCommand } from "../../../shared/tunnel-control.ts";
import type { TunnelStream } from "../../tunnel/stream.ts";
import { Tunnel } from "../../tunnel/tunnel.ts";
import type { Connector } from "./connector.ts";
import { refusalError } from "./refusal.ts";

/** Returns why the agent will not do it, or nothing. What it starts must wait a tick, so that the answer leaves. */
export type CommandHandler = (command: SessionCommand) => string | undefined;

const noUpdate =
  "this agent does not update itself: install a newer culvert-tunnel with the tool that installed it, then start it again";

/** Answers the API's commands. Without `actions`, remote management is off. */
export function commandHandler(actions: { stop(): void; restart(): void } | undefined): CommandHandler {
  return (command) => {
    if (!actions) return "remote management is turned off on this agent";
    if (command === "update") return noUpdate;
    if (command !== "stop" && command !== "restart") return "this agent does not know that command";
    setImmediate(actions[command]);
    return undefined;
  };
}

export interface ConnectionOwner {
  serve(stream: TunnelStream): void;
  command: CommandHandler;
}

/** What a Piko server would ignore without a word. */
function needsCulvert({ policy, remoteAddr, protocol }: Hello): string | undefined {
  if (policy) return "modules";
  if (remoteAddr) return "a public TCP address";
  return protocol === "tls" ? "a TLS endpoint" : undefined;
}

/** One WebSocket to one relay, from hello to close. */
export class RelayConnection {
  /** The node's id, or the URL of a server that gives none. */
  relay: string;
  url: string | undefined;
  /** What the relay granted only in part. */
  warning: CulvertError | undefined;
  /** Rejects if the connection ends before the relay's welcome. */
  readonly welcomed: Promise<void>;
  /** Resolves when another connection should take its place. */
  readonly moved: Promise<void>;
  readonly closed: Promise<CulvertError>;
  readonly #socket: WebSocket;
  readonly #tunnel: Tunnel<RelayMessage, AgentMessage>;
  readonly #owner: ConnectionOwner;
  #welcome!: () => void;
  #move!: () => void;
  #refusal: CulvertError | undefined;
  #leaving = false;

  /** Rejects with a `CulvertError` whose status says whether to try again. */
  static async open(
    connector: Connector,
    turn: number,
    endpoint: string,
    hello: Hello,
    owner: ConnectionOwner,
    signal: AbortSignal,
  ): Promise<RelayConnection> {
    const { heartbeatIntervalMs: intervalMs, heartbeatToleranceMs: timeoutMs } = connector.settings;
    const vigilant = intervalMs === undefined && timeoutMs === undefined;
    const path = tunnelPath + encodeURIComponent(endpoint);
    const connection = await connector.open(turn, path, signal, (webSocket, socket, extended, where) => {
      const keepAlive = { intervalMs, timeoutMs, vigilant };
      const options = { role: "client", extended, keepAlive } as const;
      const tunnel = new Tunnel<RelayMessage, AgentMessage>(webSocket, socket, options);
      const opened = new RelayConnection(webSocket, tunnel, where, hello, owner);
      // A move keeps this connection until another is open, so nothing is lost if the relay was only slow.
      if (vigilant) tunnel.once("silence", () => opened.move());
      return opened;
    });
    const giveUp = (): void =>
      connection.destroy(new CulvertError(agentErrors.RELAY_LOST, `${connection.relay}: no answer in time`));
    signal.addEventListener("abort", giveUp);
    await connection.welcomed.finally(() => signal.removeEventListener("abort", giveUp));
    if (!hello.remoteAddr || connection.url) return connection;
    connection.destroy();
    throw new CulvertError(agentErrors.RELAY_LACKS_FEATURE, `${connection.relay} gave no public TCP address`);
  }

  private constructor(
    socket: WebSocket,
    tunnel: Tunnel<RelayMessage, AgentMessage>,
    where: string,
    hello: Hello,
    owner: ConnectionOwner,
  ) {
    this.relay = where;
    this.#socket = socket;
    this.#tunnel = tunnel;
    this.#owner = owner;
    this.moved = new Promise((resolve) => {
      this.#move = resolve;
    });
    this.closed = new Promise((resolve) => {
      tunnel.once("close", (error) => {
        const lost = `${where}: ${error?.message ?? "it closed the tunnel"}`;
        resolve(this.#refusal ?? new CulvertError(agentErrors.RELAY_LOST, lost));
      });
    });
    this.welcomed = new Promise((resolve, reject) => {
      this.#welcome = resolve;
      void this.closed.then(reject);
    });
    tunnel.on("stream", (stream) => this.#accept(stream));
    tunnel.on("control", (message) => this.#control(message, where, hello));
    tunnel.on("goaway", () => this.#move());
    const lacking = needsCulvert(hello);
    if (tunnel.extended) tunnel.sendControl(hello);
    else if (!lacking) this.#welcome();
    else
      this.destroy(
        new CulvertError(
          agentErrors.RELAY_LACKS_FEATURE,
          `${where} is no Culvert relay, and cannot give ${lacking}`,
        ),
      );
  }

  /** False with a Piko server. */
  get extended(): boolean {
    return this.#tunnel.extended;
  }

  get open(): boolean {
    return !this.#tunnel.closed;
  }

  setHealthy(healthy: boolean): void {
    this.#tunnel.sendControl({ type: "health", healthy });
  }

  move(): void {
    this.#move();
  }

  /** Takes no new streams, and closes after the last open one. */
  async leave(): Promise<void> {
    if (this.#leaving || !this.open) return;
    this.#leaving = true;
    this.#tunnel.goAway();
    // A stream that crosses the GoAway must get its refusal, or the relay cannot know that no service saw it.
    // The first ping may overtake queued frames; the second cannot.
    await this.#roundTrip();
    await this.#roundTrip();
    if (this.#tunnel.streamCount > 0) this.#tunnel.once("idle", () => this.#tunnel.close());
    else this.#tunnel.close();
  }

  destroy(reason?: CulvertError): void {
    this.#refusal ??= reason;
    this.#tunnel.destroy();
  }

  #roundTrip(): Promise<unknown> {
    if (!this.open) return this.closed;
    const pong = new Promise((resolve) => {
      this.#socket.once("pong", resolve).ping();
      setTimeout(resolve, agentLimits.farewellMs).unref();
    });
    return Promise.race([pong, this.closed]);
  }

  #accept(stream: TunnelStream): void {
    // Whoever takes the stream learns of a failure from its 'close'.
    stream.on("error", () => {});
    // Piko has no half-close: its end of a stream means that the client has gone.
    if (!this.extended) stream.once("end", () => stream.destroy());
    this.#owner.serve(stream);
  }

  #control(message: RelayMessage, where: string, hello: Hello): void {
    if (message.type === "welcome") {
      if (typeof message.url === "string") this.url = message.url;
      if (typeof message.nodeId === "string") this.relay = message.nodeId;
      if (typeof message.timeoutMs === "number" && message.timeoutMs < (hello.timeoutMs ?? 0)) {
        this.warning = new CulvertError(agentErrors.TIMEOUT_CAPPED, formatDuration(message.timeoutMs));
      }
      this.#welcome();
    } else if (message.type === "refused") {
      this.#refusal = refusalError(Number(message.error?.status) || 400, message.error, where);
      this.#tunnel.close();
    } else if (message.type === "move") {
      this.#move();
    } else if (message.type === "command") {
      this.#tunnel.sendControl({
        type: "result",
        id: message.id,
        error: this.#owner.command(message.command),
      });
    }
  }
}
