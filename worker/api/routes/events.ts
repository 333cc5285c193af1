import { z } from "zod";
import { canonicalEndpoint } from "../../../shared/endpoint.ts";
import { allEndpoints } from "../../../shared/tally.ts";
import { queueOf } from "../../events/delivery/queue.ts";
import { senderFor } from "../../events/destinations/senders.ts";
import { deliverySchema, eventTypesSchema, testResultSchema } from "../../events/shapes.ts";
import { statsEnabled } from "../../events/stats/count.ts";
import { statsQuerySchema, statsSchema } from "../../events/stats/shapes.ts";
import { trafficStatsOf } from "../../events/stats/traffic-stats.ts";
import { settingsOf } from "../../platform/settings.ts";
import { destinations } from "../../resources/events/destinations.ts";
import { eventOperations } from "../../resources/events/extension.ts";
import { sourceOptions, sourceSchema, sourceView } from "../../resources/events/sources.ts";
import { noSuchSource, type SourceEdit, subscriptions } from "../../resources/events/subscriptions.ts";
import { resourceOperations } from "../../store/resource-operations.ts";
import type { View } from "../../store/view.ts";
import { type ApiCall, type ApiRoute, defineRoute } from "./route.ts";

export const eventRoutes: ApiRoute[] = [
  defineRoute({
    method: "GET",
    path: "/event_types",
    summary: "List the types of event, with the fields that can be selected and filtered",
    response: eventTypesSchema,
    handle: async ({ env }) => ({ event_types: await eventOperations.eventTypes(env) }),
  }),
  defineRoute({
    method: "GET",
    path: "/event_destinations/:id/delivery",
    summary: "Show what a destination has been sent, what waits and what was dropped",
    response: deliverySchema,
    async handle({ env, param, caller }) {
      await resourceOperations.getResource(env, destinations.path, param("id"), caller);
      return queueOf(env, param("id")).delivery();
    },
  }),
  defineRoute({
    method: "POST",
    path: "/event_destinations/:id/test",
    summary: "Send a destination one test event now, past its queue",
    response: testResultSchema,
    async handle({ env, param, caller }) {
      const { target, line } = await eventOperations.testEvent(env, param("id"), caller);
      const { error } = await senderFor(env, param("id"), target).send([line]);
      return { delivered: error === undefined, error: error ?? null };
    },
  }),
  defineRoute({
    method: "GET",
    path: "/traffic_stats",
    summary: "Show the rate, errors and latency of requests over time",
    query: statsQuerySchema,
    response: statsSchema,
    async handle({ env, query }) {
      const endpoint = query.endpoint
        ? canonicalEndpoint(query.endpoint, settingsOf(env).url.hostname)
        : allEndpoints;
      return { enabled: statsEnabled(env), ...(await trafficStatsOf(env).read(endpoint, query.range)) };
    },
  }),
];

const path = "/event_subscriptions/:subscription_id/sources";

function subscriptionOf({ env, param, caller }: ApiCall): Promise<View> {
  return resourceOperations.getResource(env, subscriptions.path, param("subscription_id"), caller);
}

function edit({ env, param, caller }: ApiCall, change: SourceEdit): Promise<View> {
  return eventOperations.editEventSource(env, param("subscription_id"), change, caller);
}

function sourceOf(subscription: View, type: string): unknown {
  const source = (subscription.sources as z.infer<typeof sourceView>[]).find((one) => one.type === type);
  if (!source) throw noSuchSource(type);
  return source;
}

export const sourceRoutes: ApiRoute[] = [
  defineRoute({
    method: "GET",
    path,
    summary: "List a subscription's sources",
    response: z.object({ sources: z.array(sourceView), uri: z.string() }),
    async handle(call) {
      const { sources, uri } = await subscriptionOf(call);
      return { sources, uri: `${uri}/sources` };
    },
  }),
  defineRoute({
    method: "POST",
    path,
    summary: "Add a source to a subscription",
    body: sourceSchema,
    response: sourceView,
    creates: true,
    handle: async (call) => sourceOf(await edit(call, { action: "add", source: call.body }), call.body.type),
  }),
  defineRoute({
    method: "GET",
    path: `${path}/:type`,
    summary: "Get one source of a subscription",
    response: sourceView,
    handle: async (call) => sourceOf(await subscriptionOf(call), call.param("type")),
  }),
  defineRoute({
    method: "PATCH",
    path: `${path}/:type`,
    summary: "Change a source's filter or fields",
    body: z.strictObject(sourceOptions),
    response: sourceView,
    async handle(call) {
      const type = call.param("type");
      return sourceOf(await edit(call, { action: "change", source: { ...call.body, type } }), type);
    },
  }),
  defineRoute({
    method: "DELETE",
    path: `${path}/:type`,
    summary: "Remove a source from a subscription",
    async handle(call) {
      await edit(call, { action: "remove", source: { type: call.param("type") } });
    },
  }),
];
