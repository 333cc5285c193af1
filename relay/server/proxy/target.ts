import type { CulvertError, ErrorKind } from "../../../shared/errors/error.ts";
import type { Failure } from "../../../shared/retry.ts";
import type { ResponseHead } from "../../http1/response-head.ts";
import type { Call } from "./call.ts";
import type { Connection } from "./connection.ts";
import type { Pool } from "./pool.ts";

/** Where a request can be sent next: an upstream of this relay, another relay, or the edge. */
export interface Target {
  readonly pool: Pool;
  /** The error for a reply that is not HTTP. */
  readonly unreachable: ErrorKind;
  /** Whether it sends an interim reply once a service has taken an upload. */
  readonly tellsTaken?: boolean;
  /** A new connection. If it throws or rejects, nothing was sent. */
  connect(call: Call): Connection | Promise<Connection>;
  head(call: Call, lines: string, pikoAuthorization?: string): string;
  /** Judges a connection that could not be made, or that broke. */
  failure(seen: Failure["seen"], cause?: unknown): Failure;
  /** The failure that a reply reports, if the target gave it and not the service. */
  refusal?(head: ResponseHead): Failure | undefined;
}

/** A call that is looking for a target. */
export interface Seeker {
  attempt(target: Target): void;
  giveUp(error: CulvertError): void;
}

/** The targets of one call. It says where a call goes; whether it may go again is for `mayResend`. */
export interface Targets {
  /** Calls one of the seeker's methods, now or later. `last` rules out a target that has failed. */
  next(seeker: Seeker, last?: { target: Target; failure: Failure }): void;
  /** The wait for its answer; 0 for ever. */
  timeoutMs(target: Target): number;
  stop?(): void;
}
