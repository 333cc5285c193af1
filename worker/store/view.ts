import { z } from "zod";
import { refView, timeView } from "../../shared/api-fields.ts";
import { controlLabels } from "../../shared/endpoint.ts";
import type { Env } from "../platform/env.ts";
import type { StoreContext } from "./context.ts";
import type { Refs, Resource, Stored } from "./resource.ts";

export type View = Record<string, unknown>;

/** RFC 3339, to the second. */
export function timestamp(timeMs: number): string {
  return new Date(timeMs).toISOString().replace(/\.\d+Z$/, "Z");
}

/** The API's own address, for links that answer no request. */
export function apiRoot(env: Env): string {
  const { protocol, host } = new URL(env.CULVERT_URL);
  return `${protocol}//${controlLabels.api}.${host}`;
}

export function refsAt(root: string): Refs {
  return { ref: (path, id) => ({ id, uri: `${root}/${path}/${id}` }) };
}

/** A record as the API shows it. */
export function viewOf<Data>(
  store: StoreContext,
  resource: Resource<Data>,
  record: Stored<Data>,
  root: string = apiRoot(store.env),
): View {
  const refs = refsAt(root);
  return {
    ...refs.ref(resource.path, record.id),
    created_at: timestamp(record.createdAtMs),
    description: record.description,
    metadata: record.metadata,
    ...(resource.tokenPrefix && { token: null }),
    ...resource.show(record.data, refs, store, record.id),
  };
}

/** All that the API shows of a resource. */
export function viewSchema(resource: Resource): z.ZodObject {
  const token = z.string().nullable().describe("Shown once, when it is made.");
  return refView
    .extend({ created_at: timeView, description: z.string(), metadata: z.string() })
    .extend(resource.tokenPrefix ? { token } : {})
    .extend(resource.view.shape);
}
