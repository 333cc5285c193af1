import { BoundedMap } from "../../shared/cache/bounded-map.ts";
import { type Protocol, protocolsAgree } from "../../shared/endpoint.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { type FromCoordinator, gaveWay, type Refusal, type Update } from "../../shared/link/messages.ts";
import type { Policy } from "../../shared/policy/policy.ts";
import type { TunnelRecord } from "../../shared/tunnel-record.ts";
import { recordSession } from "../events/sessions.ts";
import type { Env } from "../platform/env.ts";
import { unseal } from "../platform/sealing.ts";
import { unrunnable } from "../sign-ins/providers/app.ts";
import { sealToKeep } from "../store/storage-key.ts";
import type { Link, LinkState, Links } from "./links.ts";
import type { Group, TunnelQuery, TunnelTable } from "./tunnel-table.ts";

/** Where an endpoint is served, as its coordinator knows it. */
export interface Route {
  /** The name that its agents serve: the endpoint's own, or that of a wildcard domain above it. */
  endpoint: string;
  protocol: Protocol;
  /** "" and undefined when its agents asked for no modules. */
  policyId: string;
  policy: Policy | undefined;
  relays: { nodeId: string; url: string; count: number }[];
}

export interface RouteAnswer {
  route?: Route;
  /** With no route: how long ago the endpoint lost an upstream, if it did lately. */
  lostAgoMs?: number;
  /** Relays that have stopped pinging, whatever they hold. */
  quietUrls: string[];
}

export interface ListedTunnel extends TunnelRecord {
  nodeId: string;
  inRotation: boolean;
}

export interface ListedRelay {
  nodeId: string;
  url: string;
  upstreamUrl: string;
  version: string;
  state: LinkState | "draining";
  linkedAtMs: number;
  heardAtMs: number;
  tunnels: number;
}

const sealPurpose = "agent-policy";

/** The policy of each tunnel in an update, as it is stored. */
export function sealPolicies(env: Env, { put }: Update): Promise<(string | null)[]> {
  return Promise.all(put.map(({ policy }) => (policy ? sealToKeep(env, sealPurpose, policy) : null)));
}

/** Which relays hold each endpoint of a shard. All of it can be rebuilt from the relays. */
export class Directory {
  readonly #env: Env;
  readonly #links: Links;
  readonly #tunnels: TunnelTable;
  readonly #lostAtMs = new BoundedMap<string, number>(edgeLimits.cacheEntries);

  constructor(env: Env, links: Links, tunnels: TunnelTable) {
    this.#env = env;
    this.#links = links;
    this.#tunnels = tunnels;
  }

  async route(endpoint: string, knownPolicyId?: string): Promise<RouteAnswer> {
    const states = this.sweep();
    const urlsOf = (wanted: LinkState): string[] =>
      this.#links.all().flatMap((link) => (states.get(link.id) === wanted ? [link.url] : []));
    const upUrls = urlsOf("up");
    const quietUrls = urlsOf("quiet").filter((url) => !upUrls.includes(url));

    const serving = this.#tunnels.groups(endpoint).filter((group) => group.inRotation > 0);
    const up = serving.filter((group) => states.get(group.linkId) === "up");
    const answering = up.filter((group) => group.standing !== "silent");
    // A relay in doubt is still better than none: only its link may be at fault. So is a silent agent.
    const groups = [answering, up].find((choice) => choice.length > 0) ?? serving;
    if (!groups[0]) {
      const lostAtMs = this.#lostAtMs.peek(endpoint);
      return { quietUrls, lostAgoMs: lostAtMs && Date.now() - lostAtMs };
    }
    const { policyId } = groups[0];
    const protocol = groups.find((group) => group.protocol !== "any")?.protocol ?? "any";
    const relays = groups.flatMap(({ linkId, inRotation }) => {
      const link = this.#links.get(linkId);
      return link ? [{ nodeId: link.nodeId, url: link.url, count: inRotation }] : [];
    });
    const policy =
      policyId === "" || policyId === knownPolicyId
        ? undefined
        : await unseal<Policy>(this.#env, sealPurpose, this.#tunnels.sealedPolicy(endpoint, policyId));
    return { quietUrls, route: { endpoint, protocol, policyId, policy, relays } };
  }

  tunnels(query: TunnelQuery): ListedTunnel[] {
    this.sweep();
    return this.#tunnels.page(query).map(({ linkId, record, inRotation }) => {
      return { ...record, nodeId: this.#links.get(linkId)?.nodeId ?? "", inRotation };
    });
  }

  relays(): ListedRelay[] {
    const states = this.sweep();
    return this.#links.all().map((link) => {
      const { nodeId, url, upstreamUrl, version, openedAtMs: linkedAtMs } = link;
      const state = link.draining ? "draining" : (states.get(link.id) ?? "gone");
      const heardAtMs = this.#links.heardAtMs(link);
      return {
        nodeId,
        url,
        upstreamUrl,
        version,
        state,
        linkedAtMs,
        heardAtMs,
        tunnels: this.#tunnels.count(link.id),
      };
    });
  }

  linkOf(tunnelId: string): Link | undefined {
    return this.#links.get(this.#tunnels.linkOf(tunnelId));
  }

  /** Gives the tunnels that it refused. `sealed` is from `sealPolicies`. */
  apply(link: Link, update: Update, sealed: (string | null)[]): Refusal[] {
    const states = this.sweep();
    for (const id of update.remove) this.#ended(this.#tunnels.remove("id", id));
    const refused: Refusal[] = [];
    update.put.forEach((report, index) => {
      const { record, policy, inRotation, standing } = report;
      const known = this.#tunnels.linkOf(record.id) !== undefined;
      const checked = known || standing === "leaving";
      const error = checked
        ? undefined
        : (unrunnable(this.#env, policy) ?? this.#claim(link, record, states));
      if (error) {
        refused.push({ id: record.id, error: error.toJSON() });
        return;
      }
      this.#tunnels.put(link.id, report, sealed[index] ?? null);
      if (!known) recordSession(this.#env, "start", record);
      if (!inRotation) this.#lostAtMs.set(record.endpoint, Date.now());
    });
    if (update.draining && !link.draining) this.#links.save(Object.assign(link, { draining: true }));
    if (update.complete) {
      // What the snapshot did not take over from this relay's earlier links has ended.
      for (const old of this.#links.all()) if (old.nodeId === link.nodeId && old.id < link.id) this.drop(old);
    }
    return refused;
  }

  /** Evicts the upstreams with another policy if all of them are silent. Otherwise gives the refusal. */
  #claim(link: Link, record: TunnelRecord, states: Map<string, LinkState>): CulvertError | undefined {
    const { endpoint, policyId, protocol } = record;
    const rivals = this.#tunnels
      .groups(endpoint)
      .filter((group) => group.policyId !== policyId || !protocolsAgree(group.protocol, protocol))
      .filter((group) => group.standing !== "leaving");
    // If the newcomer's relay seems quiet too, it is the edge that stood still.
    const frozen = ({ linkId }: Group): boolean =>
      states.get(linkId) === "quiet" && states.get(link.id) === "up";
    const holding = rivals.filter((group) => group.standing !== "silent" && !frozen(group));
    if (holding.length === 0) {
      for (const group of rivals) this.#evict(endpoint, group);
      return undefined;
    }
    const live = holding.filter((group) => states.get(group.linkId) === "up");
    if (!live[0]) {
      const detail = "a relay that held it with another policy may be back";
      return new CulvertError(routingErrors.EDGE_UNAVAILABLE, detail);
    }
    // The newcomer's relay asks again once these have had the time to prove silent.
    for (const group of live)
      this.#tell(group, { type: "probe", tunnelIds: this.#tunnels.idsOf(endpoint, group) });
    const detail = live[0].policyId === policyId ? `it serves ${live[0].protocol}` : "it runs other modules";
    return new CulvertError(routingErrors.POLICY_CONFLICT, detail);
  }

  /** A relay that misses the message reports the tunnels again, and is refused then. */
  #evict(endpoint: string, group: Group): void {
    const ids = this.#tunnels.idsOf(endpoint, group);
    for (const id of ids) this.#ended(this.#tunnels.remove("id", id));
    const error = new CulvertError(routingErrors.POLICY_CONFLICT, gaveWay).toJSON();
    this.#tell(group, { type: "evict", refused: ids.map((id) => ({ id, error })) });
  }

  #tell({ linkId }: Group, message: FromCoordinator): void {
    const link = this.#links.get(linkId);
    if (link) this.#links.send(link, message);
  }

  /** Drops the relays that are gone, and gives the state of the others by link id. */
  sweep(): Map<string, LinkState> {
    const states = new Map<string, LinkState>();
    for (const link of this.#links.all()) {
      const state = this.#links.stateOf(link);
      if (state === "gone") this.drop(link);
      else states.set(link.id, state);
    }
    return states;
  }

  drop(link: Link): void {
    this.#ended(this.#tunnels.remove("link_id", link.id));
    this.#links.forget(link);
  }

  #ended(records: TunnelRecord[]): void {
    for (const record of records) {
      this.#lostAtMs.set(record.endpoint, Date.now());
      recordSession(this.#env, "stop", record);
    }
  }
}
