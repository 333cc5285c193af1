import { z } from "zod";
import { invalidField } from "../../../shared/api-fields.ts";
import { eventLimits } from "../../../shared/limits/events.ts";
import { httpEventType, tcpEventType } from "../../events/event.ts";
import { type FieldTable, fieldsUnder } from "../../events/fields.ts";
import { compileFilter } from "../../events/filter.ts";
import { httpFields, tcpFields } from "../../events/traffic-fields.ts";
import type { StoreContext } from "../../store/context.ts";

export const sourceOptions = {
  filter: z
    .string()
    .max(eventLimits.filterCharacters)
    .optional()
    .describe("A CEL expression over `ev`. Traffic only."),
  fields: z
    .array(z.string().max(64))
    .max(100)
    .optional()
    .describe("The fields to record; all when empty. Traffic only."),
};
export const sourceSchema = z.strictObject({
  type: z.string().max(64),
  ...sourceOptions,
  uri: z.string().optional().describe("Ignored."),
});
export const sourceView = z.object({
  type: z.string(),
  filter: z.string(),
  fields: z.array(z.string()),
  uri: z.string(),
});

export interface Source {
  type: string;
  filter: string;
  fields: string[];
}

const trafficTables = new Map<string, FieldTable<never>>([
  [httpEventType, httpFields],
  [tcpEventType, tcpFields],
]);

/** Audit events of what is not a resource of the store. */
const otherAuditTypes = [
  "agent_session_start.v0",
  "agent_session_stop.v0",
  "tunnel_session_updated.v0",
  "application_user_deleted.v0",
  "application_session_deleted.v0",
  "inspector_replay_created.v0",
  "inspector_capture_deleted.v0",
];

/** Every type of event, with the fields that can be selected and filtered. */
export function eventTypes(store: StoreContext): { type: string; fields: string[] }[] {
  const audited = store.extensions
    .flatMap(({ resources }) => resources)
    .filter(({ verbs }) => verbs?.length !== 0);
  const changes = audited.flatMap(({ name }) =>
    ["created", "updated", "deleted"].map((action) => `${name}_${action}.v0`),
  );
  return [
    ...[...trafficTables].map(([type, table]) => ({ type, fields: Object.keys(table) })),
    ...[...changes, ...otherAuditTypes].sort().map((type) => ({ type, fields: [] })),
  ];
}

/** The source as it is stored, or a refusal that names the field after `at`. */
export function checkSource(store: StoreContext, given: z.infer<typeof sourceSchema>, at = ""): Source {
  const { type, fields = [] } = given;
  const filter = given.filter?.trim() ?? "";
  const table = trafficTables.get(type);
  if (!table) {
    if (!eventTypes(store).some((known) => known.type === type)) {
      throw invalidField(`${at}type`, `there is no event type ${type}; GET /event_types lists them`);
    }
    if (filter || fields.length > 0)
      throw invalidField(`${at}${filter ? "filter" : "fields"}`, "is only for traffic events");
    return { type, filter, fields };
  }
  const unknown = fields.find((name) => fieldsUnder(table, name).length === 0);
  if (unknown !== undefined)
    throw invalidField(`${at}fields`, `${type} has no field ${unknown}; GET /event_types lists them`);
  try {
    if (filter) compileFilter(table, filter);
  } catch (error) {
    throw invalidField(`${at}filter`, (error as Error).message);
  }
  return { type, filter, fields };
}
