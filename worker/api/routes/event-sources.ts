import { z } from "zod";
import { eventOperations } from "../../resources/events/extension.ts";
import { sourceOptions, sourceSchema, sourceView } from "../../resources/events/sources.ts";
import { noSuchSource, type SourceEdit, subscriptions } from "../../resources/events/subscriptions.ts";
import { resourceOperations } from "../../store/resource-operations.ts";
import type { View } from "../../store/view.ts";
import { type ApiCall, type ApiRoute, defineRoute } from "./route.ts";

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
