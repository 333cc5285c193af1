import { z } from "zod";
import { idField } from "../../../shared/api-fields.ts";
import { apiLimits } from "../../../shared/limits/api.ts";
import type { Env } from "../../platform/env.ts";
import type { Change, Page } from "../../store/context.ts";
import { type Caller, resourceOperations } from "../../store/resource-operations.ts";
import type { View } from "../../store/view.ts";

/** A request that has been authenticated and checked. */
export interface ApiCall<Body = unknown, Query = unknown> {
  env: Env;
  caller: Caller;
  /** A parameter of the route's path. */
  param(name: string): string;
  body: Body;
  query: Query;
  /** Its body has been read if the route has a `body` schema. */
  request: Request;
}

/** One route of the API. Its schemas check the request and make its OpenAPI description. */
export interface ApiRoute<Body = unknown, Query = unknown> {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** With Hono's `:name` parameters. */
  path: string;
  summary: string;
  body?: z.ZodType<Body>;
  /** Defaults to `apiLimits.bodyBytes`. */
  maxBodyBytes?: number;
  query?: z.ZodType<Query>;
  /** Left out when the route answers 204. */
  response?: z.ZodType;
  /** Answers 201 where the API's version calls for it. */
  creates?: boolean;
  /** Resolves to a JSON value, to a `Response`, or to undefined for 204. A `CulvertError` becomes the API's error. */
  handle(call: ApiCall<Body, Query>): Promise<unknown>;
}

export function defineRoute<Body, Query>(route: ApiRoute<Body, Query>): ApiRoute {
  return route;
}

const pageQuery = z.strictObject({
  limit: z.int().min(1).max(apiLimits.pageItems).optional(),
  before_id: idField.optional().describe("Only items older than this one."),
  beforeId: idField.optional().describe("The same, as ngrok's TypeScript client spells it."),
});

export interface Listing {
  /** Without the leading slash. */
  path: string;
  listKey: string;
  summary: string;
  item: z.ZodType;
  /** Up to `page.limit` items, newest first. */
  load(call: ApiCall, page: Page): Promise<Record<string, unknown>[]>;
}

/** A list in pages, each with the link to the next. */
export function listRoute({ path, listKey, summary, item, load }: Listing): ApiRoute {
  return defineRoute({
    method: "GET",
    path: `/${path}`,
    summary,
    query: pageQuery,
    response: z.object({ [listKey]: z.array(item), uri: z.string(), next_page_uri: z.string().nullable() }),
    async handle(call) {
      const { limit = apiLimits.pageItems, before_id, beforeId } = call.query;
      const found = await load(call, { beforeId: before_id || beforeId || undefined, limit: limit + 1 });
      const items = found.slice(0, limit);
      const uri = `${call.caller.root}/${path}`;
      const next = found.length > limit ? `${uri}?before_id=${items.at(-1)?.id}&limit=${limit}` : null;
      return { [listKey]: items, uri, next_page_uri: next };
    },
  });
}

/** The route that gets one item of a list, by the `id` parameter. */
export function itemRoute(path: string, name: string, item: z.ZodType, handle: ApiRoute["handle"]): ApiRoute {
  return { method: "GET", path: `/${path}/:id`, summary: `Get one ${name}`, response: item, handle };
}

/** Audits a change to state that the Store does not hold. */
export function audit(
  { env, caller: { principal } }: ApiCall,
  resource: string,
  action: Change["action"],
  object: View,
): Promise<void> {
  return resourceOperations.reportChange(env, { resource, action, object, principal });
}
