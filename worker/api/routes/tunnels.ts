import { z } from "zod";
import { refView, timeView } from "../../../shared/api-fields.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import type { SessionCommand } from "../../../shared/tunnel-control.ts";
import { commandTunnel, listTunnels } from "../../coordinator/client.ts";
import type { ListedTunnel } from "../../coordinator/directory.ts";
import { credentials, sshCredentials } from "../../resources/kinds/credentials.ts";
import type { Refs } from "../../store/resource.ts";
import { refsAt, timestamp, type View } from "../../store/view.ts";
import { type ApiCall, type ApiRoute, audit, defineRoute, itemRoute, listRoute } from "./route.ts";

/** One way of showing the connected tunnels. Each has one session and one endpoint, under the same ID. */
interface Aspect {
  name: string;
  path: string;
  prefix: string;
  view: z.ZodObject;
  show(tunnel: ListedTunnel, refs: Refs): View;
}

function refTo({ path, prefix }: Aspect, tunnel: ListedTunnel, refs: Refs): View {
  return refs.ref(path, `${prefix}_${tunnel.id}`);
}

function protoOf({ url, protocol }: ListedTunnel): string {
  return url?.split(":")[0] ?? (protocol === "any" ? "http" : protocol);
}

const sessions: Aspect = {
  name: "tunnel_session",
  path: "tunnel_sessions",
  prefix: "ts",
  view: z.object({
    agent_version: z.string(),
    credential: refView.nullable(),
    ip: z.string(),
    os: z.string(),
    started_at: timeView,
    transport: z.enum(["websocket", "ssh"]),
    relay: z.string().describe("The node ID of the relay that holds it."),
  }),
  show({ agent, credentialId: id, clientIp, startedAtMs, transport, nodeId }, refs) {
    const kind = id?.startsWith(`${sshCredentials.prefix}_`) ? sshCredentials : credentials;
    return {
      agent_version: agent?.version ?? "",
      credential: id ? refs.ref(kind.path, id) : null,
      ip: clientIp,
      os: agent?.os ?? "",
      started_at: timestamp(startedAtMs),
      transport,
      relay: nodeId,
    };
  },
};

const tunnels: Aspect = {
  name: "tunnel",
  path: "tunnels",
  prefix: "tn",
  view: z.object({
    name: z.string().describe("The endpoint's name."),
    public_url: z.string(),
    proto: z.string(),
    started_at: timeView,
    forwards_to: z.string(),
    in_rotation: z.boolean().describe("False while it drains, or its service is unhealthy."),
    tunnel_session: refView,
    endpoint: refView,
  }),
  show: (tunnel, refs) => ({
    name: tunnel.endpoint,
    public_url: tunnel.url ?? "",
    proto: protoOf(tunnel),
    started_at: timestamp(tunnel.startedAtMs),
    forwards_to: tunnel.agent?.forwardsTo ?? "",
    in_rotation: tunnel.inRotation,
    tunnel_session: refTo(sessions, tunnel, refs),
    endpoint: refTo(endpoints, tunnel, refs),
  }),
};

function hostPortOf(text: string | undefined): string {
  // An agent chooses its name, and not every name is a host name.
  if (!text || !URL.canParse(text)) return "";
  const { hostname, port, protocol } = new URL(text);
  return `${hostname}:${port || (protocol === "http:" ? 80 : 443)}`;
}

const endpoints: Aspect = {
  name: "endpoint",
  path: "endpoints",
  prefix: "ep",
  view: z.object({
    public_url: z.string(),
    proto: z.string(),
    hostport: z.string(),
    type: z.literal("ephemeral"),
    created_at: timeView,
    tunnel: refView,
  }),
  show: (tunnel, refs) => ({
    public_url: tunnel.url ?? "",
    proto: protoOf(tunnel),
    hostport: hostPortOf(tunnel.url),
    type: "ephemeral",
    created_at: timestamp(tunnel.startedAtMs),
    tunnel: refTo(tunnels, tunnel, refs),
  }),
};

function show(aspect: Aspect, tunnel: ListedTunnel, { caller }: ApiCall): View {
  const refs = refsAt(caller.root);
  const common = { region: "us", metadata: tunnel.agent?.metadata ?? "" };
  return { ...refTo(aspect, tunnel, refs), ...aspect.show(tunnel, refs), ...common };
}

async function find({ name, prefix }: Aspect, { env, param }: ApiCall): Promise<ListedTunnel> {
  const id = param("id");
  const [tunnel] = id.startsWith(`${prefix}_`)
    ? await listTunnels(env, { id: id.slice(prefix.length + 1) })
    : [];
  if (!tunnel) throw new CulvertError(apiErrors.API_NO_RESOURCE, `${name} ${id} is not connected`);
  return tunnel;
}

function readRoutes(aspect: Aspect): ApiRoute[] {
  const { name, path, prefix } = aspect;
  const item = refView.extend(aspect.view.shape).extend({ region: z.string(), metadata: z.string() });
  return [
    listRoute({
      path,
      listKey: path,
      summary: `List the ${path} that are connected`,
      item,
      async load(call, { beforeId, limit }) {
        const found = await listTunnels(call.env, { beforeId: beforeId?.slice(prefix.length + 1), limit });
        return found.map((tunnel) => show(aspect, tunnel, call));
      },
    }),
    itemRoute(path, name, item, async (call) => show(aspect, await find(aspect, call), call)),
  ];
}

/** One edition of ngrok's reference sends commands by GET. The version header keeps a mere link from doing so. */
function commandRoutes(command: SessionCommand): ApiRoute[] {
  return (["POST", "GET"] as const).map((method) =>
    defineRoute({
      method,
      path: `/${sessions.path}/:id/${command}`,
      summary: `Tell a session's agent to ${command}`,
      async handle(call) {
        const tunnel = await find(sessions, call);
        await commandTunnel(call.env, tunnel.id, command);
        await audit(call, sessions.name, "updated", { ...show(sessions, tunnel, call), command });
      },
    }),
  );
}

export const tunnelRoutes: ApiRoute[] = [
  ...[tunnels, sessions, endpoints].flatMap(readRoutes),
  ...(["stop", "restart", "update"] as const).flatMap(commandRoutes),
];
