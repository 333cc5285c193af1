import type { Catalogue, Domain, Entries, SecretEntries } from "../../shared/catalogue/catalogue.ts";
import { digestText } from "../../shared/crypto.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { type CopyAnswer, type CopyPart, copyParts, type EdgeFacts } from "../../shared/link/copy.ts";
import { shardOf } from "../../shared/link/messages.ts";
import { statsEnabled } from "../events/stats/count.ts";
import type { Env } from "../platform/env.ts";
import { edgeSettingsOf } from "../platform/settings.ts";
import type { StoreContext } from "../store/context.ts";
import { defineOperations } from "../store/operations.ts";
import type { Resource, Stored } from "../store/resource.ts";
import { readCatalogue } from "./catalogue.ts";
import { onDemandCertificates } from "./certificates/resources.ts";
import { abuseReports } from "./kinds/abuse-reports.ts";
import { tcpAddress, tcpHost } from "./kinds/addresses.ts";
import { credentials, sshCredentials } from "./kinds/credentials.ts";
import { endpointConfigurations } from "./kinds/endpoint-configurations.ts";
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

/** Sorted, so that a digest does not depend on the order of changes. */
function partOf(entries: CopyPart): Part {
  const names = Object.keys(entries).sort();
  const text = JSON.stringify(Object.fromEntries(names.map((name) => [name, entries[name]])));
  return { text, digest: digestText(text, "base64url").slice(0, 22) };
}

type Entry = [
  name: `${"edge" | "general" | "domain" | keyof (Entries & SecretEntries)} ${string}`,
  value: unknown,
];

/** There may be very many of these, and their entries depend on no other record. */
const numerous: readonly Resource[] = [reservedDomains, credentials, sshCredentials];

function entriesOf(resource: Resource, { id, data, tokenHash }: Stored): Entry[] {
  if (resource === reservedDomains) {
    const { endpoint, custom, httpConfigurationId, httpsConfigurationId, certificateId } = data as Domain;
    return [
      [`domain ${endpoint}`, { endpoint, custom, httpConfigurationId, httpsConfigurationId, certificateId }],
    ];
  }
  const { key, acl } = data as { key?: string; acl: string[] };
  return [
    [`credential ${tokenHash ?? key ?? id}`, id],
    [`acl ${id}`, acl],
  ];
}

/**
 * The entries of all other kinds, as JSON. Only the configurations and certificates that are attached to
 * something leave the Store. A certificate that is in `unchanged` is not decrypted again.
 */
async function otherEntries(
  store: StoreContext,
  catalogue: Catalogue,
  unchanged: ReadonlyMap<string, string>,
): Promise<Map<string, string>> {
  const texts = new Map<string, string>();
  const put = (...[name, value]: Entry): unknown =>
    value !== undefined && texts.set(name, JSON.stringify(value));
  put("edge ", factsOf(store.env));
  put("general ", catalogue.general);
  for (const { data } of store.all(reservedAddrs))
    put(`address ${tcpAddress(store.env, data.port)}`, { configurationId: data.configurationId });
  const ordered = store.all(onDemandCertificates);
  for (const { data } of ordered) put(`ordered ${data.hostname}`, catalogue.get("ordered", data.hostname));
  for (const { endpoint } of store.all(abuseReports).flatMap(({ data }) => data.hosts)) {
    if (endpoint) put(`blocked ${endpoint}`, catalogue.get("blocked", endpoint));
  }
  for (const { data } of store.all(inspectorSettings)) put(`inspected ${data.endpoint}`, data.enabled);
  for (const { id, data } of store.all(certificateAuthorities)) put(`authority ${id}`, data.pem);
  for (const id of [
    ...store.tagsOf(reservedDomains),
    ...store.tagsOf(reservedAddrs),
    ...ordered.map(({ id }) => id),
  ]) {
    const kind = id.startsWith(`${endpointConfigurations.prefix}_`) ? "configuration" : "certificate";
    const known = kind === "certificate" && unchanged.get(`${kind} ${id}`);
    if (known) texts.set(`${kind} ${id}`, known);
    // What cannot be opened is left out. A relay then refuses its names, as the edge does, and serves the rest.
    else put(`${kind} ${id}`, await catalogue.open(kind, id).catch(() => undefined));
  }
  return texts;
}

/** The copy's parts. It notes the Store's writes, so that a change costs only the parts that it touches. */
class Exporter {
  readonly #store: StoreContext;
  #revision = -1;
  /** Empty when all must be made anew. */
  #parts: Part[] = [];
  #others = new Map<string, string>();
  #written: { resource: Resource; id: string; names: string[]; refers: boolean }[] = [];

  constructor(store: StoreContext) {
    this.#store = store;
    store.onWrite = (resource, record) => {
      const names = numerous.includes(resource) ? entriesOf(resource, record).map(([name]) => name) : [];
      const refers = Boolean(resource.references?.(record.data).length);
      if (this.#written.length < edgeLimits.copyWrites)
        this.#written.push({ resource, id: record.id, names, refers });
    };
  }

  async read(): Promise<[revision: number, parts: Part[]]> {
    // Writes wait meanwhile, or a steady run of them would keep it from ever finishing.
    if (this.#revision !== this.#store.revision) await this.#store.exclusive(() => this.#update());
    return [this.#revision, this.#parts];
  }

  async #update(): Promise<void> {
    const store = this.#store;
    const { revision } = store;
    if (revision === this.#revision) return;
    const written = [...this.#written];
    const anew = this.#parts.length === 0 || written.length >= edgeLimits.copyWrites;
    const before = anew ? new Map<string, string>() : this.#others;
    let others = before;
    if (anew || written.some(({ names, refers }) => refers || names.length === 0)) {
      const unchanged = new Map(before);
      for (const { id } of written) unchanged.delete(`certificate ${id}`);
      others = await readCatalogue(store, (catalogue) => otherEntries(store, catalogue, unchanged));
    }

    const changed: CopyPart[] = anew ? Array.from({ length: copyParts }, () => ({})) : [];
    // Undefined deletes, since JSON leaves it out.
    const put = (name: string, value?: unknown): void => {
      const index = shardOf(name, copyParts);
      changed[index] ??= JSON.parse((this.#parts[index] as Part).text) as CopyPart;
      changed[index][name] = value;
    };
    for (const name of before.keys()) if (!others.has(name)) put(name);
    for (const [name, text] of others) if (text !== before.get(name)) put(name, JSON.parse(text));
    for (const { names } of written) for (const name of names) put(name);
    for (const resource of numerous) {
      const records = anew
        ? store.all(resource)
        : written.flatMap((write) => (write.resource === resource && store.get(resource, write.id)) || []);
      for (const record of records) for (const entry of entriesOf(resource, record)) put(...entry);
    }
    this.#parts = Array.from({ length: copyParts }, (_, index) =>
      changed[index] ? partOf(changed[index]) : (this.#parts[index] as Part),
    );
    this.#others = others;
    this.#written.splice(0, written.length);
    this.#revision = revision;
  }
}

const exporters = new WeakMap<StoreContext, Exporter>();

export const copyOperations = defineOperations(
  {
    /** The parts whose digests differ from `known`, as many as one answer holds. */
    async copy(store: StoreContext, known: string[]): Promise<CopyAnswer> {
      if (!exporters.has(store)) exporters.set(store, new Exporter(store));
      const [revision, catalogued] = await (exporters.get(store) as Exporter).read();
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
