import type { CulvertError } from "./errors/error.ts";

/** `firstMs`, doubled for each failure in a row, up to `longestMs`. For a wait that need not be spread. */
export function doubledMs(failures: number, firstMs: number, longestMs: number): number {
  return Math.min(longestMs, firstMs * 2 ** failures);
}

/** The wait after `failures` failures in a row: anywhere in the upper half of a ceiling that doubles. */
export function backoffMs(failures: number, firstMs: number, longestMs: number): number {
  return Math.round((doubledMs(failures, firstMs, longestMs) * (1 + Math.random())) / 2);
}

/** The wait that a Retry-After header asks for, in seconds or by a date. Undefined if it asks for none. */
export function parseRetryAfter(header: string | null | undefined): number | undefined {
  const delayMs = /^\d+$/.test(header ?? "") ? Number(header) * 1000 : Date.parse(header ?? "") - Date.now();
  return delayMs > 0 ? delayMs : undefined;
}

/** Why one try at a request failed. */
export interface Failure {
  error: CulvertError;
  /**
   * - `path`: the relay or tunnel has left or was the wrong one, so a successor is worth waiting for.
   * - `service`: it is down, or dropped the request. Another may do better.
   * - `request`: it ran out of time, or its reply was unusable. The same would happen anywhere.
   */
  side: "path" | "service" | "request";
  /** Whether a service saw the request. `pending`: this copy may yet reach one, after the next copy has. */
  seen: "no" | "maybe" | "pending";
}

export interface Resendable {
  readonly method: string;
  /** Whether its body, if it has one, can still be sent from the start. */
  readonly replayable: boolean;
  /** How many more copies services may see. Unlimited if the caller counts its own tries. */
  readonly deliveriesLeft?: number;
}

const readingMethods = new Set(["GET", "HEAD", "OPTIONS"]);
const idempotentMethods = new Set([...readingMethods, "TRACE", "PUT", "DELETE"]);

/** The one rule, for the edge and relays, on whether a request may be sent again after a failure. */
export function mayResend({ side, seen }: Omit<Failure, "error">, request: Resendable): boolean {
  if (side === "request" || !request.replayable) return false;
  if (seen === "no") return true;
  if ((request.deliveriesLeft ?? 1) <= 0) return false;
  // A PUT or DELETE that arrives late could undo a newer write.
  return (seen === "pending" ? readingMethods : idempotentMethods).has(request.method);
}
