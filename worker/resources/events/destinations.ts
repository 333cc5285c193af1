import { z } from "zod";
import { invalidField } from "../../../shared/api-fields.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { eventLimits } from "../../../shared/limits/events.ts";
import { ownAwsKeys } from "../../events/destinations/aws.ts";
import { awsAuthOf, secretKeys, type Target, targetSchema } from "../../events/destinations/target.ts";
import { maskQuery } from "../../events/masking.ts";
import type { StoreContext } from "../../store/context.ts";
import { defineResource } from "../../store/resource.ts";

const format = z
  .string()
  .regex(/^(json)?$/i, "the only format is json")
  .optional();
const noTarget = Object.fromEntries(Object.keys(targetSchema.shape).map((kind) => [kind, null]));

function usable(target: Target, store: StoreContext): Target {
  if (awsAuthOf(target)?.role && !ownAwsKeys(store.env)) {
    throw invalidField(
      "target",
      "to assume a role the worker needs keys of its own: set CULVERT_AWS_ACCESS_KEY_ID and CULVERT_AWS_SECRET_ACCESS_KEY, or give auth.creds",
    );
  }
  return target;
}

function show(target: Target): unknown {
  const masked = JSON.stringify(target, (key, value) => (key === "url" ? maskQuery(value) : value));
  return { ...noTarget, ...JSON.parse(masked) };
}

export const destinations = defineResource({
  name: "event_destination",
  path: "event_destinations",
  prefix: "ed",
  summary: "A destination is a service that events are delivered to.",
  create: z.object({ format, target: targetSchema }),
  update: z.object({ format, target: targetSchema.optional() }),
  view: z.object({
    format: z.literal("json"),
    target: z.record(z.string(), z.unknown()).describe("As it was given, with null for each secret."),
  }),
  sealed: secretKeys,
  build: ({ target }, store) => ({ target: usable(target, store) }),
  change: (data, { target }, store) => (target ? { target: usable(target, store) } : data),
  check(_, store): void {
    if (store.count(store.kind("event_destinations")) > eventLimits.destinations) {
      throw new CulvertError(apiErrors.API_LIMIT, `there are ${eventLimits.destinations} event destinations`);
    }
  },
  show: ({ target }) => ({ format: "json", target: show(target) }),
});
