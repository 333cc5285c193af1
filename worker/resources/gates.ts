import { type Authority, connectionRules, type Gate } from "../../shared/link/ports.ts";
import type { Termination } from "../../shared/modules/min-tls-version/definition.ts";
import { authoritiesOf, type MutualTls } from "../../shared/modules/mutual-tls/api.ts";
import type { StoreContext } from "../store/context.ts";
import { defineOperations } from "../store/operations.ts";
import { certificateFor, isOwnHost } from "./certificates/selection.ts";
import { resourcesIn } from "./kinds/configured-modules.ts";
import { enabledOptions } from "./kinds/endpoint-configurations.ts";
import { isAddress } from "./leases.ts";
import { configurationsOf, resolveSite } from "./sites.ts";

function pemsOf(store: StoreContext, options: MutualTls): Authority[] {
  return authoritiesOf(resourcesIn(store), options).map(({ id, pem }) => ({ id, pem }));
}

async function gateOf(store: StoreContext, name: string): Promise<Gate | null> {
  if (isOwnHost(store, name))
    return { rules: connectionRules(), certificate: await certificateFor(store, name) };
  const isTcp = name.includes(":");
  if (isTcp && !isAddress(store, name)) return null;
  const site = await resolveSite(store, isTcp ? { endpoint: name } : { hostname: name });
  if (!site) return null;
  const { endpoint, wildcard, blocked, policies } = site;
  const configuration = configurationsOf(store, endpoint).https?.data;
  const clients = configuration && enabledOptions<MutualTls>(configuration, "mutual_tls");
  const rules = connectionRules(policies.https, clients && pemsOf(store, clients));
  return {
    endpoint,
    wildcard,
    rules: { ...rules, denied: rules.denied || blocked },
    terminate: configuration && enabledOptions<Termination>(configuration, "https")?.terminate,
    certificate: isTcp ? undefined : await certificateFor(store, name),
  };
}

export const gateOperations = defineOperations({
  /** Null for a name that the edge does not serve. */
  gates: (store: StoreContext, names: string[]): Promise<(Gate | null)[]> =>
    Promise.all(names.map((name) => gateOf(store, name))),

  authorities: (store: StoreContext, authorityIds: string[]): Authority[] =>
    pemsOf(store, { authorityIds, inline: null }),
});
