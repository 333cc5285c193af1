import { relayLimits } from "../../../shared/limits/relay.ts";
import type { Hello } from "../../../shared/tunnel-control.ts";
import type { RelayConfig } from "../config/schema.ts";

/** How long this relay waits for an upstream's response headers; Infinity for ever. */
export function grantedTimeoutMs(
  { proxy }: RelayConfig,
  { timeoutMs, timesOut }: Pick<Hello, "timeoutMs" | "timesOut"> = {},
): number {
  const defaultMs = proxy.timeout || Infinity;
  if (!timeoutMs) return defaultMs;
  // Asking for more must never get less than asking for nothing.
  const ceilingMs = Math.max(defaultMs, proxy.max_timeout || Infinity);
  // An agent's own timer leaves out the time on a slow link, so the relay's only backs it up.
  const wantedMs = timesOut ? Math.max(defaultMs, timeoutMs + relayLimits.timeoutMarginMs) : timeoutMs;
  return Math.ceil(Math.min(wantedMs, ceilingMs));
}
