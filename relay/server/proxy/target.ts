import type { CulvertError } from "../../../shared/errors/error.ts";
import type { Call } from "./call.ts";
import type { Connection } from "./connection.ts";
import type { Pool } from "./pool.ts";

/** Why one try at a request failed. */
export interface Failure {
  error: CulvertError;
  /** It is certain that no service saw the request. */
  unseen: boolean;
  /** The upstream or relay has left, rather than its service being down, so a successor is worth waiting for. */
  gone: boolean;
}

/** Where a request can be sent next: an upstream of this relay, or another relay. */
export interface Target {
  readonly pool: Pool;
  /** A new connection. If it throws or rejects, nothing was sent. */
  connect(call: Call): Connection | Promise<Connection>;
  /** `lines` come from `requestLines`. */
  head(call: Call, lines: string, pikoAuthorization?: string): string;
  /** Judges a connection that could not be made, or that broke. */
  failure(unseen: boolean, cause?: unknown): Failure;
}
