import { z } from "zod";
import { defineModule } from "../../definition/module.ts";
import { periodSchema } from "../../definition/period.ts";
import { defineErrors } from "../../errors/error.ts";

const bucketKey = z
  .string()
  .toLowerCase()
  .regex(/^(client_ip|endpoint|header:[\w-]{1,128})$/, "must be client_ip, endpoint or header:NAME");

const options = z.strictObject({
  /** Requests allowed in each window. */
  capacity: z.int("must be a whole number of requests, and not quoted text").min(1).max(2_000_000_000),
  /** The window, in seconds. */
  rate: periodSchema.default(60),
  /** Requests that agree in all of these share a counter. */
  bucket_key: z.array(bucketKey).min(1).max(10).default(["client_ip"]),
});

export type Options = z.output<typeof options>;

export const errors = defineErrors({
  RATE_LIMITED: {
    status: 429,
    message: "rate limit exceeded",
    help: "Wait for the number of seconds in the Retry-After header, then try again.",
  },
});

export const rateLimit = defineModule({
  name: "rate_limit",
  title: "Rate limit",
  phase: "client",
  fits: "dial",
  refusesWith: "429",
  options,
  flags: {
    "rate-limit": ["number", "capacity", "COUNT", "requests allowed in each window"],
    "rate-limit-window": ["text", "rate", "TIME", "the window (default: 1m)"],
    "rate-limit-key": ["list", "bucket_key", "KEY", "client_ip (default), endpoint or header:NAME"],
  },
  notes: { "rate_limit.decision": "string" },
  errors,
  api: [],
  kubernetes: null,
});
