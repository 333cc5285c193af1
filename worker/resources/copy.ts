import type { Catalogue, Entries, SecretEntries } from "../../shared/catalogue/catalogue.ts";
import { digestText } from "../../shared/crypto.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { type CopyAnswer, type CopyPart, copyParts, type EdgeFacts } from "../../shared/link/copy.ts";
import { shardOf } from "../../shared/link/messages.ts";
import { statsEnabled } from "../events/stats/count.ts";
import type { Env } from "../platform/env.ts";
import { edgeSettingsOf } from "../platform/settings.ts";
import type { StoreContext } from "../store/context.ts";
import { defineOperations } from "../store/operations.ts";
import { readCatalogue } from "./catalogue.ts";
import { onDemandCertificates } from "./certificates/resources.ts";
import { abuseReports } from "./kinds/abuse-reports.ts";
import { tcpAddress, tcpHost } from "./kinds/addresses.ts";
import { credentials, sshCredentials } from "./kinds/credentials.ts";
import { inspectorSettings } from "./kinds/inspector-settings.ts";
import { reservedAddrs } from "./kinds/reserved-addrs.ts";
import { reservedDomains } from "./kinds/reserved-domains.ts";
import { certificateAuthorities } from "./kinds/tls-certificates.ts";
import { leasesOf } from "./leases.ts";

interface Part {
  text: string;
  digest: string;
}

/** No secret of the edge's own is among them. */
const moduleVariable = /^CULVERT_(PROXY_AUTH_\w+|OAUTH_\w+_CLIENT_ID|SNS_CERTIFICATE_ORIGIN)$/;

function factsOf(env: Env): EdgeFacts {
  return {
    settings: edgeSettingsOf(env),
    development: env.CULVERT_MODE === "dev",
    variables: Object.fromEntries(Object.entries(env).filter(([name]) => moduleVariable.test(name))),
    tcpHost: tcpHost(env),
    trafficFigures: statsEnabled(env),
  };
}

function partOf(entries: CopyPart): Part {
  const text = JSON.stringify(entries);
  return { text, digest: digestText(text, "base64url").slice(0, 22) };
}

/** Only the configurations and certificates that are attached to something leave the Store. */
async function exportCatalogue(store: StoreContext, catalogue: Catalogue): Promise<Part[]> {
  const parts = Array.from({ length: copyParts }, (): CopyPart => ({}));
  const put = (
    kind: "edge" | "general" | "domain" | keyof (Entries & SecretEntries),
    key: string,
    entry: unknown,
  ): void => {
    (parts[shardOf(`${kind} ${key}`, copyParts)] as CopyPart)[`${kind} ${key}`] = entry;
  };
  const secret = { configuration: new Set<string | null>(), certificate: new Set<string | null>() };
  put("edge", "", factsOf(store.env));
  put("general", "", catalogue.general);
  for (const { data } of store.all(reservedDomains)) {
    const { endpoint, custom, httpConfigurationId, httpsConfigurationId, certificateId } = data;
    put("domain", endpoint, { endpoint, custom, httpConfigurationId, httpsConfigurationId, certificateId });
    secret.configuration.add(httpConfigurationId).add(httpsConfigurationId);
    secret.certificate.add(certificateId);
  }
  for (const { data } of store.all(reservedAddrs)) {
    put("address", tcpAddress(store.env, data.port), { configurationId: data.configurationId });
    secret.configuration.add(data.configurationId);
  }
  for (const { id, data } of store.all(onDemandCertificates)) {
    put("ordered", data.hostname, catalogue.get("ordered", data.hostname));
    secret.certificate.add(id);
  }
  for (const { endpoint } of store.all(abuseReports).flatMap(({ data }) => data.hosts)) {
    if (endpoint) put("blocked", endpoint, catalogue.get("blocked", endpoint));
  }
  for (const { data } of store.all(inspectorSettings)) put("inspected", data.endpoint, data.enabled);
  for (const { id, data } of store.all(certificateAuthorities)) put("authority", id, data.pem);
  for (const { id, data, tokenHash } of [...store.all(credentials), ...store.all(sshCredentials)]) {
    put("credential", tokenHash ?? (data as { key?: string }).key ?? id, id);
    put("acl", id, data.acl);
  }
  for (const kind of ["configuration", "certificate"] as const) {
    // What cannot be opened is left out. A relay then refuses its names, as the edge does, and serves the rest.
    for (const id of secret[kind])
      if (id) put(kind, id, await catalogue.open(kind, id).catch(() => undefined));
  }
  return parts.map(partOf);
}

export const copyOperations = defineOperations(
  {
    /** The parts whose digests differ from `known`, as many as one answer holds. */
    async copy(store: StoreContext, known: string[]): Promise<CopyAnswer> {
      const [revision, catalogued] = await store.remember("copy", () =>
        readCatalogue(
          store,
          async (catalogue) => [store.revision, await exportCatalogue(store, catalogue)] as const,
        ),
      );
      const all = [...catalogued, partOf(leasesOf(store))];
      const answer: CopyAnswer = { revision, parts: {} };
      let room: number = edgeLimits.copyAnswerBytes;
      for (const [index, { text, digest }] of all.entries()) {
        if (digest === known[index] || room <= 0) continue;
        answer.digests ??= all.map((part) => part.digest);
        answer.parts[index] = text;
        room -= text.length;
      }
      return answer;
    },
  },
  ["copy"],
);
