import { z } from "zod";
import { parseDuration } from "../duration.ts";
import { moduleLimits } from "../limits/modules.ts";

const advice = "must be from 1s to 24h, written as whole seconds or like 30s, 5m or 1h30m";

/** A number is seconds already. Text that is no duration gives NaN. */
export function toSeconds(given: unknown): unknown {
  return typeof given === "string" ? (parseDuration(given) ?? Number.NaN) / 1000 : given;
}

/** A length of time, as whole seconds. */
export const periodSchema = z
  .union([z.number(), z.string()], advice)
  .transform(toSeconds)
  .pipe(z.int(advice).min(1, advice).max(moduleLimits.windowSeconds, advice));
