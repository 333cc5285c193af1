import { canonicalEndpoint } from "../../../shared/endpoint.ts";
import { queueOf } from "../../events/delivery/queue.ts";
import { senderFor } from "../../events/destinations/senders.ts";
import { deliverySchema, eventTypesSchema, testResultSchema } from "../../events/shapes.ts";
import { statsEnabled } from "../../events/stats/count.ts";
import { statsQuerySchema, statsSchema } from "../../events/stats/shapes.ts";
import { allEndpoints, trafficStatsOf } from "../../events/stats/traffic-stats.ts";
import { settingsOf } from "../../platform/settings.ts";
import { destinations } from "../../resources/events/destinations.ts";
import { eventOperations } from "../../resources/events/extension.ts";
import { resourceOperations } from "../../store/resource-operations.ts";
import { sourceRoutes } from "./event-sources.ts";
import { inspectorRoutes } from "./inspector.ts";
import { type ApiRoute, defineRoute } from "./route.ts";

export const eventRoutes: ApiRoute[] = [
  ...sourceRoutes,
  ...inspectorRoutes,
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
