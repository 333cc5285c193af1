import { edgeLimits } from "../../../shared/limits/edge.ts";
import { type Finding, ok, warn } from "./finding.ts";

export const clockFix = `Turn on time synchronisation (timedatectl set-ntp true). Past ${edgeLimits.signatureSkewMs / 1000} s, signatures are refused.`;

/** `doubtMs` is how far off the measurement may be. */
export function checkClock(whose: string, aheadMs: number, doubtMs: number): Finding {
  if (Math.abs(aheadMs) - doubtMs < edgeLimits.signatureSkewMs / 6)
    return ok("clock", `${whose} agrees with the edge`);
  const offset = `${Math.round(Math.abs(aheadMs) / 1000)} s ${aheadMs > 0 ? "ahead of" : "behind"}`;
  return warn("clock", `${whose} is ${offset} the edge`, clockFix);
}
