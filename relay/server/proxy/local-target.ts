import type { Duplex } from "node:stream";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { tunnelErrors } from "../../../shared/errors/tunnel.ts";
import type { Failure } from "../../../shared/retry.ts";
import type { LocalUpstream } from "../core/upstream.ts";
import type { Call } from "./call.ts";
import type { Connection } from "./connection.ts";
import { serviceHead } from "./headers.ts";
import { Pool } from "./pool.ts";
import type { Target } from "./target.ts";

/** An upstream of this relay, for one spell in rotation. */
export class LocalTarget implements Target {
  readonly upstream: LocalUpstream;
  readonly pool: Pool;
  readonly unreachable = routingErrors.UPSTREAM_UNREACHABLE;
  #left = false;
  /** Each gives up a stream that is being opened. */
  readonly #opening = new Set<(cause?: unknown) => void>();

  constructor(upstream: LocalUpstream) {
    const { protocol, transport } = upstream.record;
    this.upstream = upstream;
    this.pool = new Pool(protocol === "any" && transport === "websocket" ? "never" : "whenBusy");
  }

  /** Whether a request or a dial waits for its answer. */
  get awaited(): boolean {
    for (const connection of this.pool.connections) if (connection.waiter) return true;
    return this.#opening.size > 0;
  }

  /** The upstream is silent and another can serve: whatever is safe to send there stops waiting. */
  abandon(): void {
    for (const giveUp of this.#opening) giveUp();
    for (const connection of this.pool.connections) if (connection.waiter?.movable) connection.broke();
  }

  /** The upstream's `open`, which `abandon` cuts short. */
  open({ clientIp: ip, clientPort: port }: Call): Promise<Duplex> {
    return new Promise((resolve, reject) => {
      const giveUp = (cause?: unknown): void => {
        this.#opening.delete(giveUp);
        reject(cause);
      };
      this.#opening.add(giveUp);
      this.upstream
        .open({ ip, port })
        .then((stream) => (this.#opening.delete(giveUp) ? resolve(stream) : stream.destroy()), giveUp);
    });
  }

  leaveRotation(): void {
    this.#left = true;
    this.pool.retire();
  }

  connect(call: Call): Connection | Promise<Connection> {
    const early = this.upstream.openEarly?.();
    if (early) return this.pool.adopt(early.stream, early);
    return this.open(call).then((stream) => this.pool.adopt(stream));
  }

  head(call: Call, lines: string): string {
    return serviceHead(call, lines);
  }

  failure(seen: Failure["seen"], cause?: unknown): Failure {
    if (cause instanceof CulvertError && cause.kind === tunnelErrors.TOO_MANY_STREAMS) {
      return { error: cause, side: "service", seen };
    }
    const detail = this.#left
      ? "the tunnel closed"
      : seen === "no"
        ? "the agent could not connect to its service"
        : "the service closed the connection without an answer";
    return { error: new CulvertError(this.unreachable, detail), side: this.#left ? "path" : "service", seen };
  }
}
