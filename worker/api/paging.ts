import { z } from "zod";
import { idField } from "../../shared/api-fields.ts";
import { apiLimits } from "../../shared/limits/api.ts";
import type { Page } from "../store/context.ts";
import { type ApiCall, type ApiRoute, defineRoute } from "./route.ts";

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
