import net from "node:net";
import type { Duplex } from "node:stream";
import tls from "node:tls";
import { relayLimits } from "../../../shared/limits/relay.ts";
import type { EarlyStream } from "../core/upstream.ts";
import { Connection } from "./connection.ts";

/**
 * When a request that cannot be sent twice may take a used connection. The other end might be closing it
 * at that moment, and then nobody can tell whether the request was seen.
 * - `always`: the edge, or another relay, which keeps to its Keep-Alive header and drains before it closes.
 * - `whenBusy`: a service, only just after use, and only once it has long closed no connection unannounced.
 * - `never`: Piko's agent, which closes idle streams as it stops, and for which a new stream is cheap.
 */
export type RiskyReuse = "always" | "whenBusy" | "never";

const busyIdleMs = 100;
const trustAfterResponses = 64;
const sweepMs = 500;

/** The connections to one target. */
export class Pool {
  /** Every connection that has not closed or been detached. */
  readonly connections = new Set<Connection>();
  readonly #riskyReuse: RiskyReuse;
  readonly #idleMs: number;
  /** The last one is the most recently used. */
  #idle: Connection[] = [];
  /** Idle, and each kept for one visitor. The first is the least recently used. */
  readonly #reserved = new Set<Connection>();
  #responsesSinceSurprise = 0;
  #sweeper: NodeJS.Timeout | undefined = undefined;
  #retired = false;

  constructor(riskyReuse: RiskyReuse, idleMs: number = relayLimits.idleStreamMs) {
    this.#idleMs = idleMs;
    this.#riskyReuse = riskyReuse;
  }

  adopt(stream: Duplex, early?: EarlyStream): Connection {
    const connection = new Connection(stream, early, this.#closed);
    this.connections.add(connection);
    return connection;
  }

  /** A new connection to an http: or https: URL. */
  dial(url: URL, tlsOptions?: tls.ConnectionOptions, timeoutMs?: number): Promise<Connection> {
    return new Promise((resolve, reject) => {
      const secure = url.protocol === "https:";
      const host = url.hostname.replace(/^\[|\]$/g, "");
      const address = { host, port: Number(url.port) || (secure ? 443 : 80), allowHalfOpen: true };
      const socket = secure
        ? tls.connect({ servername: net.isIP(host) ? undefined : host, ...tlsOptions, ...address })
        : net.connect(address);
      const timer = timeoutMs && setTimeout(() => socket.destroy(new Error("timed out")), timeoutMs);
      socket.once("close", () => clearTimeout(timer)).once("error", reject);
      socket.once(secure ? "secureConnect" : "connect", () => {
        clearTimeout(timer);
        resolve(this.adopt(socket.setNoDelay(true).setKeepAlive(true, 30_000)));
      });
    });
  }

  /** `resendable`: whether the request could be sent again, should the connection turn out to be closing. */
  take(resendable: boolean, nowMs: number): Connection | undefined {
    const newest = this.#idle[this.#idle.length - 1];
    if (!newest || !(resendable || this.#worthTheRisk(newest, nowMs))) return undefined;
    this.#idle.pop();
    if (nowMs < newest.idleUntilMs && newest.open) return newest;
    newest.close();
    return undefined;
  }

  /** Keeps a connection whose response is over, for half as long as the other end says that it will. */
  release(connection: Connection, idleLimitMs: number | undefined): void {
    this.#responsesSinceSurprise++;
    if (this.#retired || !connection.open || idleLimitMs === 0) {
      connection.close();
      return;
    }
    connection.idleSinceMs = performance.now();
    connection.idleUntilMs =
      connection.idleSinceMs + Math.min(this.#idleMs, (idleLimitMs ?? Number.POSITIVE_INFINITY) / 2);
    if (this.#idle.push(connection) > relayLimits.idleStreams) this.#idle.shift()?.close();
    this.#sweeper ??= setInterval(() => this.#sweep(performance.now()), sweepMs).unref();
  }

  /** Keeps a connection that only `claim` gives out again. */
  reserve(connection: Connection): void {
    if (this.#retired || !connection.open) connection.close();
    else this.#reserved.add(connection);
    if (this.#reserved.size > relayLimits.signedInStreams) this.#reserved.values().next().value?.close();
  }

  /** False if the connection has closed since it was reserved. */
  claim(connection: Connection): boolean {
    return this.#reserved.delete(connection);
  }

  /** Closes idle connections, and the others as they fall idle, so that none holds a draining agent. */
  retire(): void {
    this.#retired = true;
    for (const connection of this.#reserved) connection.close();
    this.#sweep(Number.POSITIVE_INFINITY);
  }

  #worthTheRisk(connection: Connection, nowMs: number): boolean {
    if (this.#riskyReuse !== "whenBusy") return this.#riskyReuse === "always";
    return this.#responsesSinceSurprise >= trustAfterResponses && nowMs - connection.idleSinceMs < busyIdleMs;
  }

  #sweep(nowMs: number): void {
    const all = this.#idle;
    this.#idle = all.filter((connection) => nowMs < connection.idleUntilMs);
    for (const connection of all) if (nowMs >= connection.idleUntilMs) connection.close();
    if (this.#idle.length > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }

  readonly #closed = (connection: Connection, byPeer: boolean): void => {
    this.connections.delete(connection);
    this.#reserved.delete(connection);
    if (!byPeer) return;
    this.#responsesSinceSurprise = 0;
    const index = this.#idle.indexOf(connection);
    if (index >= 0) this.#idle.splice(index, 1);
  };
}
