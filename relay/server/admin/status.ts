import querystring from "node:querystring";
import { clusterErrors } from "../../../shared/errors/cluster.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { Cluster } from "../cluster/cluster.ts";
import type { Gossip } from "../cluster/gossip/gossip.ts";
import type { MemberStatus } from "../cluster/gossip/members.ts";
import { endpointOf, nodeKeys, parseHolding } from "../cluster/keys.ts";
import type { RelayContext } from "../core/context.ts";

/** This relay or another, as gossip has it. */
export interface KnownNode {
  id: string;
  address: string;
  status: MemberStatus;
  version: number;
  values: ReadonlyMap<string, string>;
}

function gossipOf(relay: RelayContext): Gossip {
  if (relay.cluster instanceof Cluster) return relay.cluster.gossip;
  throw new CulvertError(clusterErrors.UNKNOWN_NODE, "this relay is still starting");
}

function knownNodes({ options, local, members }: Gossip): KnownNode[] {
  const own = local
    .entries()
    .flatMap(({ change: [key, value] }) => (value === null ? [] : [[key, value] as const]));
  const self = { id: options.id, address: options.address, version: local.version, values: new Map(own) };
  const others = [...members.byId.values()].map(({ id, address, status, replica: { version, values } }) => {
    return { id, address, status, version, values };
  });
  return [{ ...self, status: "active" as const }, ...others].sort((a, b) => (a.id < b.id ? -1 : 1));
}

export function findNode(relay: RelayContext, id: string): KnownNode {
  const node = knownNodes(gossipOf(relay)).find((known) => known.id === (id === "local" ? relay.nodeId : id));
  if (!node) throw new CulvertError(clusterErrors.UNKNOWN_NODE);
  return node;
}

function endpointCounts({ values }: KnownNode): [endpoint: string, count: number][] {
  return [...values].flatMap(([key, value]) => {
    const endpoint = endpointOf(key);
    return endpoint === undefined ? [] : [[endpoint, parseHolding(value)?.count ?? 0]];
  });
}

function clusterFields({ id, status, values }: KnownNode): object {
  const address = (key: string): string => values.get(key)?.replace(/^\w+:\/\//, "") ?? "";
  return { id, status, proxy_addr: address(nodeKeys.proxyUrl), admin_addr: address(nodeKeys.adminUrl) };
}

function clusterSummary(node: KnownNode): object {
  const counts = endpointCounts(node);
  const upstreams = counts.reduce((sum, [, count]) => sum + count, 0);
  return { ...clusterFields(node), endpoints: counts.length, upstreams };
}

function gossipSummary({ id, address, version, status }: KnownNode): object {
  return { id, addr: address, version, left: status === "left", unreachable: status === "unreachable" };
}

/** Only a key's owner knows its version and remembers deletions; a copy shows the version it has reached. */
function gossipEntries({ options, local }: Gossip, node: KnownNode): object[] {
  const entries =
    node.id === options.id
      ? local.entries()
      : [...node.values].map((change) => ({ change, version: node.version }));
  return entries.map(({ change: [key, value], version }) => {
    return { key, value: value ?? "", version, internal: false, deleted: value === null };
  });
}

/** With `workers`, the relay's other processes are the nodes `ID-w1`, `ID-w2` and so on. */
function ownEndpoints(relay: RelayContext): Map<string, number> {
  const counts = new Map([...relay.upstreams.holdings()].map(([endpoint, { count }]) => [endpoint, count]));
  if (relay.config.workers === 1) return counts;
  const workerIds = Array.from({ length: relay.config.workers }, (_, index) => `${relay.nodeId}-w${index}`);
  const workers = knownNodes(gossipOf(relay)).filter(
    ({ id, status }) => status === "active" && workerIds.includes(id),
  );
  for (const [endpoint, count] of workers.flatMap(endpointCounts))
    counts.set(endpoint, count + (counts.get(endpoint) ?? 0));
  return counts;
}

/** The reply to a path under /status/, in Piko's shape. */
export function statusReply(relay: RelayContext, path: string): unknown {
  if (path === "/status/upstream/endpoints") return Object.fromEntries(ownEndpoints(relay));
  const [, view, encodedId] = /^\/status\/(cluster|gossip)\/nodes(?:\/([^/]+))?$/.exec(path) ?? [];
  if (!view) throw new CulvertError(routingErrors.NOT_FOUND);
  const gossip = gossipOf(relay);
  if (!encodedId) return knownNodes(gossip).map(view === "cluster" ? clusterSummary : gossipSummary);
  const node = findNode(relay, querystring.unescape(encodedId));
  return view === "cluster"
    ? { ...clusterFields(node), endpoints: Object.fromEntries(endpointCounts(node)) }
    : { ...gossipSummary(node), Entries: gossipEntries(gossip, node) };
}
