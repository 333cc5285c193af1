import { z } from "zod";
import { idField, invalidField, refView } from "../../../shared/api-fields.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { eventLimits } from "../../../shared/limits/events.ts";
import type { StoreContext } from "../../store/context.ts";
import { defineResource, referencesTo } from "../../store/resource.ts";
import { checkSource, type Source, sourceSchema, sourceView } from "./sources.ts";

export interface Subscription {
  sources: Source[];
  destinationIds: string[];
}

const sources = z.array(sourceSchema).max(200);
const destinationIds = z.array(idField).max(eventLimits.subscriptionDestinations);

function checkSources(store: StoreContext, given: z.infer<typeof sources>): Source[] {
  return given.map((source, index) => {
    if (given.findIndex(({ type }) => type === source.type) < index) {
      throw invalidField(`sources.${index}.type`, `${source.type} is there twice; join the filters with ||`);
    }
    return checkSource(store, source, `sources.${index}.`);
  });
}

export const subscriptions = defineResource({
  name: "event_subscription",
  path: "event_subscriptions",
  prefix: "esb",
  summary: "A subscription sends the events of its sources to its destinations.",
  create: z.object({ sources: sources.default([]), destination_ids: destinationIds.default([]) }),
  update: z.object({ sources: sources.optional(), destination_ids: destinationIds.optional() }),
  view: z.object({ sources: z.array(sourceView), destinations: z.array(refView) }),
  build: (input, store): Subscription => ({
    sources: checkSources(store, input.sources),
    destinationIds: [...new Set(input.destination_ids)],
  }),
  change: (data, input, store): Subscription => ({
    sources: input.sources ? checkSources(store, input.sources) : data.sources,
    destinationIds: [...new Set(input.destination_ids ?? data.destinationIds)],
  }),
  check(_, store): void {
    if (store.count(store.kind("event_subscriptions")) > eventLimits.subscriptions) {
      throw new CulvertError(
        apiErrors.API_LIMIT,
        `there are ${eventLimits.subscriptions} event subscriptions`,
      );
    }
  },
  show: (data, refs, _store, id) => ({
    sources: data.sources.map((source) => ({
      ...source,
      uri: `${refs.ref("event_subscriptions", id).uri}/sources/${source.type}`,
    })),
    destinations: data.destinationIds.map((destinationId) => refs.ref("event_destinations", destinationId)),
  }),
  references: (data) => referencesTo("event_destinations", "destination_ids", data.destinationIds),
});

export interface SourceEdit {
  action: "add" | "change" | "remove";
  source: z.infer<typeof sourceSchema>;
}

export function noSuchSource(type: string): CulvertError {
  return new CulvertError(apiErrors.API_NO_RESOURCE, `the subscription has no source ${type}`);
}

export function editSources(
  store: StoreContext,
  data: Subscription,
  { action, source }: SourceEdit,
): Subscription {
  const index = data.sources.findIndex(({ type }) => type === source.type);
  if (action === "add") {
    if (index >= 0)
      throw new CulvertError(apiErrors.API_DUPLICATE, `the subscription has the source ${source.type}`);
    return { ...data, sources: [...data.sources, checkSource(store, source)] };
  }
  if (index < 0) throw noSuchSource(source.type);
  const changed = action === "change" ? [checkSource(store, { ...data.sources[index], ...source })] : [];
  return { ...data, sources: data.sources.toSpliced(index, 1, ...changed) };
}
