import { authoritiesNamed, gateOf } from "../../shared/catalogue/gate.ts";
import { endpointAt } from "../../shared/catalogue/names.ts";
import { type Site, siteOf } from "../../shared/catalogue/site.ts";
import type { Authority, Gate } from "../../shared/link/ports.ts";
import type { Env } from "../platform/env.ts";
import type { StoreContext } from "../store/context.ts";
import { defineOperations, type Runner, storeOf } from "../store/operations.ts";
import { readCatalogue } from "./catalogue.ts";

/** What a request names. An endpoint header (already canonical) wins over the host name. */
export type SiteQuery = { endpoint: string } | { hostname: string };

export function resolveSite(store: StoreContext, query: SiteQuery): Promise<Site | null> {
  return readCatalogue(store, async (catalogue) => {
    const endpoint = "endpoint" in query ? query.endpoint : endpointAt(catalogue, query.hostname);
    return endpoint === null ? null : (await siteOf(catalogue, endpoint))[0];
  });
}

/** `resolveSite` from outside the Store. Null for a host name that is neither reserved nor under the base domain. */
export function askSite(env: Env, query: SiteQuery): Promise<Site | null> {
  return storeOf<Runner & { resolve(query: SiteQuery): Promise<Site | null> }>(env).resolve(
    query,
  ) as Promise<Site | null>;
}

export const gateOperations = defineOperations({
  gates: (store: StoreContext, names: string[]): Promise<(Gate | null)[]> =>
    Promise.all(names.map((name) => readCatalogue(store, (catalogue) => gateOf(catalogue, name)))),

  authorities: (store: StoreContext, ids: string[]): Promise<Authority[]> =>
    readCatalogue(store, async (catalogue) => authoritiesNamed(catalogue, ids)),
});
