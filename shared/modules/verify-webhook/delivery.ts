import { sameSecret } from "../../crypto.ts";
import { CulvertError } from "../../errors/error.ts";
import { moduleLimits } from "../../limits/modules.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { FrontDoor } from "../../pipeline/front-door.ts";
import { errors } from "./definition.ts";

/** A request that claims to be a webhook. */
export interface Delivery {
  door: FrontDoor;
  exchange: Exchange;
  /** The raw bytes. Call it after the checks that need no body, so that plain junk is never held. */
  body(limitBytes?: number): Promise<Uint8Array>;
}

/** Resolves if the provider sent it, and otherwise throws `notVerified`. */
export type Verifier = (delivery: Delivery, secret: string) => Promise<void>;

export function notVerified(reason: string): CulvertError {
  return new CulvertError(errors.WEBHOOK_NOT_VERIFIED, reason);
}

export function requiredHeader({ exchange }: Delivery, name: string): string {
  const value = exchange.request.headers.get(name);
  if (!value) throw notVerified(`the ${name} header is missing`);
  return value;
}

/** Providers send several signatures while a secret is being changed; one right one is enough. */
export function checkSignature(given: string[], ...expected: string[]): void {
  if (!given.some((signature) => expected.some((right) => sameSecret(signature, right)))) {
    throw notVerified("the signature does not match");
  }
}

export function checkFresh(signedAtMs: number, windowMs: number): void {
  if (!(Math.abs(Date.now() - signedAtMs) <= windowMs)) {
    throw notVerified(`its time is not within ${windowMs / 60_000} minutes of now`);
  }
}

export function checkUnixTime(seconds: string): void {
  checkFresh(/^\d+$/.test(seconds) ? Number(seconds) * 1000 : Number.NaN, moduleLimits.webhookReplayWindowMs);
}
