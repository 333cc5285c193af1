import { canonicalEndpoint } from "../../shared/endpoint.ts";
import { dashboardLimits } from "../../shared/limits/dashboard.ts";
import { listRelays, listTunnels } from "../coordinator/client.ts";
import type { ListedTunnel } from "../coordinator/directory.ts";
import type { Env } from "../platform/env.ts";
import { settingsOf } from "../platform/settings.ts";
import { timestamp } from "../store/view.ts";
import type { RelayView, TunnelView } from "./browser/data/shapes.ts";

const sessionPrefix = "ts_";

function tunnelView(tunnel: ListedTunnel): TunnelView {
  const { agent } = tunnel;
  return {
    id: sessionPrefix + tunnel.id,
    endpoint: tunnel.endpoint,
    url: tunnel.url ?? null,
    protocol: tunnel.protocol,
    transport: tunnel.transport,
    relay: tunnel.nodeId,
    in_rotation: tunnel.inRotation,
    has_policy: tunnel.policyId !== "",
    client_ip: tunnel.clientIp,
    forwards_to: agent?.forwardsTo ?? "",
    agent: agent ? `${agent.version} ${agent.os}`.trim() : "",
    started_at: timestamp(tunnel.startedAtMs),
  };
}

/** Tunnels with their relays, paged like a list of the management API. */
export async function tunnelPage(
  env: Env,
  query: { endpoint?: string; before_id?: string },
): Promise<{ tunnels: TunnelView[]; next_page_uri: string | null }> {
  const { pageTunnels } = dashboardLimits;
  const found = await listTunnels(env, {
    endpoint: query.endpoint ? canonicalEndpoint(query.endpoint, settingsOf(env).url.hostname) : undefined,
    beforeId: query.before_id?.slice(sessionPrefix.length),
    limit: pageTunnels + 1,
  });
  const tunnels = found.slice(0, pageTunnels).map(tunnelView);
  return { tunnels, next_page_uri: found.length > pageTunnels ? `?before_id=${tunnels.at(-1)?.id}` : null };
}

export async function relayViews(env: Env): Promise<RelayView[]> {
  return (await listRelays(env)).map(({ nodeId, url, version, state, tunnels, linkedAtMs, heardAtMs }) => ({
    id: nodeId,
    url,
    version,
    state,
    tunnels,
    linked_at: timestamp(linkedAtMs),
    heard_at: new Date(heardAtMs).toISOString(),
  }));
}

/** Outside `culvert dev`, a relay's own idea of its address is seldom the one that agents can reach and trust. */
export async function connectUrl(env: Env): Promise<string | null> {
  if (env.CULVERT_CONNECT_URL) return env.CULVERT_CONNECT_URL;
  if (env.CULVERT_MODE !== "dev") return null;
  return (await listRelays(env)).find(({ state }) => state === "up")?.upstreamUrl || null;
}
