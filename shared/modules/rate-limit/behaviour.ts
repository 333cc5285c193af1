import { BoundedMap } from "../../cache/bounded-map.ts";
import { digestText } from "../../crypto.ts";
import { CulvertError } from "../../errors/error.ts";
import { networkOf } from "../../ip-rules.ts";
import { moduleLimits } from "../../limits/modules.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Scope } from "../../pipeline/front-door.ts";
import { refusal, retryAfter, type Step } from "../../pipeline/steps.ts";
import { errors, type Options } from "./definition.ts";
import { SlidingWindow } from "./sliding-window.ts";

// Outside the step, so that compiling the policy again does not hand every client a fresh allowance.
const windows = new BoundedMap<string, SlidingWindow>(moduleLimits.rateLimitCounters);

function keyPart(key: string, { client, request }: Exchange): string {
  if (key === "endpoint") return "";
  if (key === "client_ip") return networkOf(client.ip);
  // A digest, since the value may be long, or a credential.
  return digestText(request.headers.get(key.slice("header:".length)) ?? "", "base64");
}

export function step(options: Options, { layer }: Scope): Step {
  const { capacity, rate, bucket_key } = options;
  const scope = digestText(JSON.stringify([layer, options]), "base64").slice(0, 20);
  return (exchange) => {
    const nowMs = Date.now();
    // The hosts that one wildcard agent serves count together, or each new name would be a fresh allowance.
    const key = `${scope}${exchange.servedAs} ${bucket_key.map((part) => keyPart(part, exchange)).join(" ")}`;
    const window = windows.get(key) ?? windows.set(key, new SlidingWindow(nowMs));
    const waitMs = window.take(capacity, rate * 1000, nowMs);
    exchange.notes["rate_limit.decision"] = waitMs > 0 ? "block" : "allow";
    if (waitMs > 0) return refusal(exchange, new CulvertError(errors.RATE_LIMITED), retryAfter(waitMs));
  };
}
