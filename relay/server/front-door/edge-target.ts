import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import type { Failure } from "../../../shared/retry.ts";
import type { Call } from "../proxy/call.ts";
import type { Connection } from "../proxy/connection.ts";
import { Pool } from "../proxy/pool.ts";
import type { Seeker, Target, Targets } from "../proxy/target.ts";

/** workerd closes a connection that has been idle for 5 s. */
const idleMs = 3000;

/** The edge, as the only target of a request that a public port passes on. */
export class EdgeTarget implements Target, Targets {
  readonly pool = new Pool("always", idleMs);
  readonly unreachable = routingErrors.EDGE_UNAVAILABLE;
  readonly #url: URL;

  constructor(edgeUrl: string) {
    this.#url = new URL(edgeUrl);
  }

  next(seeker: Seeker, last?: { failure: Failure }): void {
    if (last) seeker.giveUp(last.failure.error);
    else seeker.attempt(this);
  }

  /** The relay that holds the tunnel keeps the time. */
  timeoutMs(): number {
    return 0;
  }

  connect(): Promise<Connection> {
    return this.pool.dial(this.#url);
  }

  head({ method, target }: Call, lines: string): string {
    return `${method} ${target} HTTP/1.1\r\nHost: ${this.#url.host}\r\n${lines}\r\n`;
  }

  failure(seen: Failure["seen"], cause?: unknown): Failure {
    const code = cause ? (cause as NodeJS.ErrnoException).code : "ECONNRESET";
    return { error: new CulvertError(this.unreachable, code), side: "path", seen };
  }

  close(): void {
    this.pool.retire();
    for (const connection of this.pool.connections) connection.broke();
  }
}
