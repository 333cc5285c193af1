import { z } from "zod";
import { plainApiShape, withoutBlanks } from "../../definition/api-shape.ts";
import { numberField } from "../../definition/form.ts";
import { camelCased, goSeconds } from "../../definition/kubernetes-shape.ts";
import { defineModule } from "../../definition/module.ts";
import { periodSchema } from "../../definition/period.ts";
import { defineErrors } from "../../errors/error.ts";

const advice = "must be a number from 0 to 1, such as 0.5, and not quoted text";
const ratio = z.number(advice).min(0, advice).max(1, advice);

const options = z.strictObject({
  /** The share of replies with a status of 500 or more at which the circuit opens. */
  error_threshold_percentage: ratio.default(0.5),
  /** Seconds for which an open circuit refuses requests, before it lets one try. */
  tripped_duration: periodSchema.default(10),
  /** Seconds for which a reply counts. */
  rolling_window: periodSchema.default(10),
  /** The steps in which the window moves. */
  num_buckets: z.int().min(1).max(128).default(10),
  /** The fewest replies in the window that can open the circuit. */
  volume_threshold: z.int().min(1).default(20),
});

export type Options = z.output<typeof options>;

const count = z.int().min(0).default(0).describe("0 is the default.");

const api = plainApiShape({
  name: "circuit_breaker",
  input: z.object({
    tripped_duration: count,
    rolling_window: count,
    num_buckets: count,
    volume_threshold: count,
    error_threshold_percentage: z
      .number()
      .min(0)
      .max(1)
      .default(0)
      .describe("From 0 to 1. 0 is the default."),
  }),
  options: withoutBlanks,
  form: {
    title: "Circuit breaker",
    fields: [
      numberField("error_threshold_percentage", "Share of errors that trips it, from 0 to 1"),
      numberField("volume_threshold", "Fewest requests before it can trip"),
      numberField("rolling_window", "Window, in seconds"),
      numberField("num_buckets", "Buckets in the window"),
      numberField("tripped_duration", "Seconds that it stays tripped"),
    ],
  },
});

const inKubernetes = camelCased({
  trippedDuration: goSeconds,
  rollingWindow: goSeconds,
  numBuckets: z.number().optional(),
  volumeThreshold: z.number().optional(),
  // The API server rewrites the quantity 0.5 as 500m.
  errorThresholdPercentage: z
    .union([z.number(), z.string()])
    .transform((given) => Number(String(given).replace(/m$/, "e-3")))
    .optional(),
});

export const errors = defineErrors({
  CIRCUIT_OPEN: {
    status: 503,
    message: "circuit breaker open",
    help: "The service failed too many requests and is being given time to recover. Try again after Retry-After seconds.",
  },
});

export const circuitBreaker = defineModule({
  name: "circuit_breaker",
  title: "Circuit breaker",
  phase: "service",
  fits: "http",
  refusesWith: "503",
  // A number is the error threshold alone, and 0 is off.
  options: z.union([ratio, options], advice).transform((given): Options | undefined => {
    if (typeof given !== "number") return given;
    return given === 0 ? undefined : options.parse({ error_threshold_percentage: given });
  }),
  flags: { "circuit-breaker": ["number", "", "RATIO", "refuse requests once this share gets a 5xx"] },
  notes: { "circuit_breaker.decision": "string" },
  errors,
  api: [api],
  kubernetes: { field: "circuitBreaker", schema: inKubernetes },
});
