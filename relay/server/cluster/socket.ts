import { createSocket, type Socket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { isIP } from "node:net";
import { clusterErrors } from "../../../shared/errors/cluster.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { formatAddress, type HostPort, parseAddress } from "../../config/address.ts";

const nameCacheMs = 5000;
/** The system grants as much of this as it allows. */
const receiveBufferBytes = 4 * 1024 * 1024;

async function bind(host: string, port: number): Promise<Socket> {
  const { address, family } = await lookup(host, { verbatim: false });
  const socket = createSocket(family === 6 ? "udp6" : "udp4");
  try {
    await once(socket.bind({ address, port, exclusive: true }), "listening");
  } catch (error) {
    socket.close();
    throw error;
  }
  try {
    socket.setRecvBufferSize(receiveBufferBytes);
  } catch {
    // macOS refuses a size that Linux would trim. The default one holds all that is asked for at once.
  }
  return socket;
}

/** The gossip port: UDP to and from addresses that may be names. */
export class GossipSocket {
  readonly bound: HostPort;
  readonly #socket: Socket;
  readonly #names = new Map<string, { ip?: string; staleAtMs: number }>();
  #sending = 0;
  #closed: (() => void) | undefined;

  private constructor(socket: Socket) {
    this.#socket = socket;
    const { address, port } = socket.address();
    this.bound = { host: address, port };
    // A packet that cannot be sent is a lost packet, which the protocol allows for.
    socket.on("error", () => {});
  }

  static async open(bindAddr: string): Promise<GossipSocket> {
    const { host, port } = parseAddress(bindAddr) as HostPort;
    try {
      return new GossipSocket(
        await (host ? bind(host, port) : bind("::", port).catch(() => bind("0.0.0.0", port))),
      );
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      throw new CulvertError(clusterErrors.GOSSIP_BIND_FAILED, `${bindAddr}: ${code}`);
    }
  }

  onPacket(listener: (packet: Buffer, source: string) => void): void {
    this.#socket.on("message", (packet, { address }) => listener(packet, address));
  }

  /** Every address of a name that this socket can send to, IPv4 first. */
  async resolve({ host, port }: HostPort): Promise<string[]> {
    const family = this.bound.host === "::" ? 0 : isIP(this.bound.host);
    const found = await lookup(host || "localhost", { all: true, family, verbatim: false });
    return found.map(({ address }) => formatAddress({ host: address, port }));
  }

  send(packet: Buffer, address: string): void {
    const target = parseAddress(address);
    if (!target) return;
    if (isIP(target.host)) this.#sendTo(packet, target);
    else this.#sendByName(packet, address, target);
  }

  /** Waits for packets already handed over, such as the goodbye. */
  async close(): Promise<void> {
    await new Promise<void>((resolve) => {
      this.#closed = resolve;
      if (this.#sending === 0) resolve();
    });
    this.#socket.close();
  }

  /** The last answer stays in use while a name is looked up again, so slow DNS delays no heartbeat. */
  #sendByName(packet: Buffer, address: string, target: HostPort): void {
    const nowMs = performance.now();
    const name = this.#names.get(address) ?? { staleAtMs: 0 };
    if (nowMs >= name.staleAtMs) {
      for (const [key, old] of this.#names)
        if (nowMs > old.staleAtMs + 10 * nameCacheMs) this.#names.delete(key);
      this.#names.set(address, name);
      name.staleAtMs = Number.POSITIVE_INFINITY;
      this.resolve(target)
        .then(([first]) => {
          if (first && !name.ip) this.send(packet, first);
          name.ip = first;
        })
        .catch(() => {})
        .finally(() => {
          name.staleAtMs = performance.now() + nameCacheMs;
        });
    }
    if (name.ip) this.send(packet, name.ip);
  }

  #sendTo(packet: Buffer, { host, port }: HostPort): void {
    if (this.#closed || port === 0) return;
    const mapped = isIP(this.bound.host) === 6 && isIP(host) === 4 ? `::ffff:${host}` : host;
    this.#sending++;
    this.#socket.send(packet, port, mapped, () => {
      if (--this.#sending === 0) this.#closed?.();
    });
  }
}
