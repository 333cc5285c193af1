import { moduleLimits } from "../../limits/modules.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Scope } from "../../pipeline/front-door.ts";
import type { Step } from "../../pipeline/steps.ts";
import type { Options } from "./definition.ts";
import type { Verifier } from "./delivery.ts";
import { MemoryLease } from "./memory-lease.ts";
import { readBody, tooLarge } from "./read-body.ts";
import * as sharedSecret from "./shared-secret.ts";
import { sns } from "./sns.ts";
import { twilio } from "./twilio.ts";

const verifiers: Record<Options["provider"], Verifier> = { ...sharedSecret, sns, twilio };

/** Reads the body and puts the same bytes back for the service. */
async function holdBody(exchange: Exchange, limitBytes: number, lease: MemoryLease): Promise<Uint8Array> {
  if (!exchange.hasBody) return new Uint8Array();
  if (Number(exchange.request.headers.get("content-length")) > limitBytes) throw tooLarge(limitBytes);
  const bytes = await readBody(exchange.takeBody(), limitBytes, (size) => lease.growTo(size));
  exchange.putBody(bytes);
  return bytes;
}

export function step({ provider, secret }: Options, { door }: Scope): Step {
  const verify = verifiers[provider];
  return async (exchange) => {
    exchange.notes["webhook_verification.decision"] = "block";
    // Intercom probes a new URL with an unsigned HEAD. It gets its answer here, not from the service.
    if (provider === "intercom" && exchange.request.method === "HEAD") {
      return { status: 200, headers: [], body: null };
    }
    const lease = new MemoryLease();
    const body = (limitBytes: number = moduleLimits.webhookBodyBytes): Promise<Uint8Array> =>
      holdBody(exchange, limitBytes, lease);
    try {
      await verify({ door, exchange, body }, secret);
    } catch (error) {
      lease.release();
      throw error;
    }
    exchange.notes["webhook_verification.decision"] = "allow";
    return () => lease.release();
  };
}
