import { edgeErrors } from "../../shared/errors/edge.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { shardOf } from "../../shared/link/messages.ts";
import type { SessionCommand } from "../../shared/tunnel-control.ts";
import type { Env } from "../platform/env.ts";
import { objectNamed } from "../platform/objects.ts";
import { settingsOf } from "../platform/settings.ts";
import type { Coordinator } from "./coordinator.ts";
import type { ListedRelay, ListedTunnel, Route, RouteAnswer } from "./directory.ts";
import type { TunnelQuery } from "./tunnel-table.ts";

type Shard = DurableObjectStub<Coordinator>;

/** The count is part of the name, so that changing it starts from empty shards. */
export function shardAt(env: Env, index: number): Shard {
  return objectNamed<Coordinator>(env, "COORDINATOR", `${index}/${settingsOf(env).shards}`);
}

function shardFor(env: Env, endpoint: string): Shard {
  return shardAt(env, shardOf(endpoint, settingsOf(env).shards));
}

function allShards(env: Env): Shard[] {
  return Array.from({ length: settingsOf(env).shards }, (_, index) => shardAt(env, index));
}

/** `known` spares the coordinator from sending a policy that has not changed. */
export async function askRoute(env: Env, endpoint: string, known?: Route): Promise<RouteAnswer> {
  const answer = (await shardFor(env, endpoint).route(endpoint, known?.policyId)) as RouteAnswer;
  if (known && answer.route?.policyId === known.policyId) answer.route.policy = known.policy;
  return answer;
}

export async function lookupRoute(env: Env, endpoint: string): Promise<Route | undefined> {
  return (await askRoute(env, endpoint)).route;
}

/** Newest first. Page with `beforeId`. */
export async function listTunnels(env: Env, query: Partial<TunnelQuery> = {}): Promise<ListedTunnel[]> {
  const { limit = 1000, endpoint } = query;
  const shards = endpoint === undefined ? allShards(env) : [shardFor(env, endpoint)];
  const pages: ListedTunnel[][] = await Promise.all(
    shards.map((shard) => shard.tunnels({ ...query, limit })),
  );
  return pages
    .flat()
    .sort((a, b) => (a.id < b.id ? 1 : -1))
    .slice(0, limit);
}

/** Each relay as the shard that heard from it last sees it, with its tunnels on all shards. */
export async function listRelays(env: Env): Promise<ListedRelay[]> {
  const views: ListedRelay[][] = await Promise.all(allShards(env).map((shard) => shard.relays()));
  const relays = new Map<string, ListedRelay>();
  for (const view of views.flat().sort((a, b) => a.heardAtMs - b.heardAtMs)) {
    relays.set(view.nodeId, { ...view, tunnels: view.tunnels + (relays.get(view.nodeId)?.tunnels ?? 0) });
  }
  return [...relays.values()].sort((a, b) => a.nodeId.localeCompare(b.nodeId));
}

/** Rejects with a `CulvertError` if the tunnel is gone or its agent refuses. */
export async function commandTunnel(env: Env, id: string, command: SessionCommand): Promise<void> {
  const [tunnel] = await listTunnels(env, { id });
  if (!tunnel) throw new CulvertError(edgeErrors.TUNNEL_GONE);
  const error = await shardFor(env, tunnel.endpoint).command(id, command);
  if (error) throw CulvertError.fromJSON(error);
}

/** Tells every relay that state in the API has changed. One shard will do, since each relay links to all. */
export async function announceChange(env: Env, revision: number): Promise<void> {
  await shardAt(env, 0).announce(revision);
}
