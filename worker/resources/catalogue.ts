import type {
  Catalogue,
  Certificate,
  Configured,
  Entries,
  General,
  SecretEntries,
} from "../../shared/catalogue/catalogue.ts";
import type { Termination } from "../../shared/modules/min-tls-version/definition.ts";
import { authoritiesOf, type MutualTls } from "../../shared/modules/mutual-tls/api.ts";
import type { StoreContext } from "../store/context.ts";
import { onDemandCertificates } from "./certificates/resources.ts";
import { expiryOf, renewalOf } from "./certificates/selection.ts";
import { trafficRules } from "./events/extension.ts";
import { isBlocked } from "./kinds/abuse-reports.ts";
import { policyOf, resourcesIn } from "./kinds/configured-modules.ts";
import { credentials, sshCredentials } from "./kinds/credentials.ts";
import { enabledOptions, endpointConfigurations } from "./kinds/endpoint-configurations.ts";
import { inspectedByDefault, inspectorSettings } from "./kinds/inspector-settings.ts";
import { reservedAddrOf } from "./kinds/reserved-addrs.ts";
import { domainsIn } from "./kinds/reserved-domains.ts";
import { certificateAuthorities, namesIn, tlsCertificates } from "./kinds/tls-certificates.ts";
import { isAddress } from "./leases.ts";
import { enforcedRules, rulesForAllEndpoints } from "./restrictions.ts";

const readers: { [Kind in keyof Entries]: (store: StoreContext, key: string) => Entries[Kind] | undefined } =
  {
    address: (store, name) =>
      isAddress(store, name)
        ? { configurationId: reservedAddrOf(store, name)?.data.configurationId ?? null }
        : undefined,
    blocked: (store, endpoint) => isBlocked(store, endpoint) || undefined,
    inspected: (store, endpoint) => store.find(inspectorSettings, endpoint)?.data.enabled,
    authority: (store, id) => store.get(certificateAuthorities, id)?.data.pem,
    acl: (store, id) => (store.get(credentials, id) ?? store.get(sshCredentials, id))?.data.acl,
    credential: (store, key) => (store.find(credentials, key) ?? store.find(sshCredentials, key))?.id,
    ordered: (store, hostname) =>
      store
        .tagged(onDemandCertificates, hostname)
        .map(({ id }) => id)
        .reverse(),
  };

const openers: {
  [Kind in keyof SecretEntries]: (store: StoreContext, id: string) => Promise<SecretEntries[Kind]>;
} = {
  async configuration(store, id): Promise<Configured> {
    const configuration = await store.open(store.require(endpointConfigurations, id));
    const clients = enabledOptions<MutualTls>(configuration, "mutual_tls");
    return {
      policy: policyOf(store, configuration.modules),
      terminate: enabledOptions<Termination>(configuration, "https")?.terminate,
      authorities: clients && authoritiesOf(resourcesIn(store), clients).map(({ id, pem }) => ({ id, pem })),
    };
  },
  async certificate(store, id): Promise<Certificate> {
    const ordered = store.get(onDemandCertificates, id);
    const data = await store.open(ordered ?? store.require(tlsCertificates, id));
    const { chainPem, privateKeyPem } = data;
    const renewAtMs = ordered && renewalOf(data);
    return { chainPem, privateKeyPem, expiresAtMs: expiryOf(data), renewAtMs, names: namesIn(data) };
  },
};

function generalOf(store: StoreContext): General {
  return {
    endpointRules: rulesForAllEndpoints(store),
    agentRules: enforcedRules(store, "agent"),
    inspectedByDefault: inspectedByDefault(store.env),
    trafficRules: trafficRules(store),
  };
}

/** Reads the catalogue as it stands at one revision: if a write comes in between, it reads again. */
export async function readCatalogue<Result>(
  store: StoreContext,
  read: (catalogue: Catalogue) => Promise<Result>,
): Promise<Result> {
  const { revision } = store;
  const [outcome] = await Promise.allSettled([
    read({
      ...domainsIn(store),
      general: store.remember("general", () => generalOf(store)),
      get: (kind, key) => readers[kind](store, key),
      open: (kind, id) => openers[kind](store, id),
    }),
  ]);
  if (store.revision !== revision) return readCatalogue(store, read);
  if (outcome.status === "rejected") throw outcome.reason;
  return outcome.value;
}
