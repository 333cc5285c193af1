import { randomUUID } from "node:crypto";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { workerdConfig, workerRuntime } from "../../../relay/cli/workerd/workerd-config.ts";
import { call, drained, subscribe } from "../../events/calls.ts";
import { freePort, request, startService } from "../../harness/http.ts";
import { until } from "../../harness/wait.ts";
import { startStandIns } from "../../oauth/stand-ins.ts";
import { signedInCookie } from "../../oauth/visitor.ts";
import { endpoint, loopback } from "../rig.ts";
import { relayPath, startAgent, startRelay } from "./culvert.ts";

const workerd = () => createRequire(import.meta.url)("workerd").default;

function startEdge(rig, env) {
  const flags = ["--state", rig.folder, "--bind-addr", loopback(rig.port)];
  return rig.culvert("workerd", ["edge", ...flags], { env }).waitFor(/edge ready/);
}

/** The same worker on the same workerd, in the mode of `culvert dev`: no other lets it call a stand-in provider. */
function startEdgeForStandIns(rig, variables) {
  const env = { ...variables, CULVERT_MODE: "dev", CULVERT_INSPECT: "off" };
  const args = [
    ...["serve", rig.write("edge.capnp", workerdConfig(Object.keys(env))), "--control-fd=1"],
    `--import-path=${dirname(rig.build)}`,
    ...[`--socket-addr=http=${loopback(rig.port)}`, `--directory-path=state=${rig.folder}`],
  ];
  return rig.run("workerd", workerd(), args, { env }).waitFor(/"listen"/);
}

export function apiClient(url, apiKey, options = {}) {
  const headers = {
    authorization: `Bearer ${apiKey}`,
    "ngrok-version": "2",
    "content-type": "application/json",
  };
  return {
    call: (method, path, body) =>
      request(url + path, { ...options, method, headers, body: body && JSON.stringify(body) }),
  };
}

async function edgeAndRelay(rig, start, env, relayArgs = []) {
  const [secret, apiKey] = [randomUUID(), randomUUID()];
  rig.port = await freePort();
  rig.headers.Host = `${endpoint}.localhost:${rig.port}`;
  const url = `http://${loopback(rig.port)}`;
  await start(rig, {
    CULVERT_URL: `http://localhost:${rig.port}`,
    CULVERT_EDGE_SECRET: secret,
    CULVERT_STORAGE_KEY: randomUUID(),
    CULVERT_API_KEY: apiKey,
    ...env,
  });
  const api = apiClient(`${url}/_culvert/api`, apiKey);
  const { token } = await call(api, "POST", "/credentials", {});
  const relay = await startRelay(rig, "relay", ["--edge.url", url, "--edge.secret", secret, ...relayArgs]);
  return { api, token, relay };
}

/** `culvert edge` with its defaults, a relay and an agent. Resolves to a client of its API. */
export async function edgePath(rig, { start = startEdge, env = {}, agentArgs = [] } = {}) {
  const { api, token, relay } = await edgeAndRelay(rig, start, env);
  await startAgent(rig, relay, ["--connect.token", token, ...agentArgs]);
  return api;
}

/** `culvert tcp`: clients connect to a port of the relay, as they do with frp. */
export async function tcpAddress(rig) {
  const [reserved, port] = [await freePort(), await freePort()];
  const env = {
    CULVERT_TCP_PORTS: `${reserved}-${reserved}`,
    CULVERT_TCP_EPHEMERAL_PORTS: `${port}-${port}`,
  };
  const { token, relay } = await edgeAndRelay(rig, startEdge, env, ["--ports.tcp.bind-host", "127.0.0.1"]);
  const connect = ["--connect.url", `http://${loopback(relay.upstream)}`, "--authtoken", token];
  rig.culvert("agent", ["tcp", loopback(rig.servicePort), ...connect, "--grace-period", "1s"]);
  rig.port = port;
}

/** The same with a signed-in user, a header rule each way, and an event with every field for each request. */
export async function edgeWithModules(rig) {
  const providers = await startStandIns();
  const sink = await startService((incoming, response) =>
    incoming.resume().on("end", () => response.writeHead(204).end()),
  );
  rig.closers.push(providers.close, sink.close);
  const agentArgs = [
    ...["--oauth", "google"],
    ...["--request-header-add", "x-client: ${.conn.client_ip}"],
    ...["--response-header-add", "x-frame-options: DENY"],
  ];
  const api = await edgePath(rig, { start: startEdgeForStandIns, env: providers.env, agentArgs });
  const events = await subscribe(
    api,
    { http: { url: sink.url, secret: `whsec_${btoa(randomUUID())}` } },
    { type: "http_request_complete.v0" },
  );
  const account = providers.account();
  rig.headers.Cookie = await until(
    () => signedInCookie(`http://${rig.headers.Host}/small`, account),
    "a sign-in",
  );
  rig.checks.push(async (requests) => {
    const { delivered } = await drained(events, requests);
    if (delivered < requests)
      throw new Error(`only ${delivered} events were delivered for ${requests} requests`);
  });
}

async function startBareWorker(rig, originPort) {
  rig.port = await freePort();
  const config = rig.write(
    "bare.capnp",
    `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  sockets = [(name = "http", address = "${loopback(rig.port)}", http = (), service = "bare")],
  services = [
    (name = "bare", worker = (
      modules = [(name = "worker.js", esModule = embed "/bare-worker.js")],
      compatibilityDate = "${workerRuntime.compatibilityDate}",
      compatibilityFlags = ${JSON.stringify(workerRuntime.compatibilityFlags)},
      bindings = [(name = "ORIGIN", text = "http://${loopback(originPort)}")],
    )),
    (name = "internet", network = (allow = ["local"])),
  ],
);`,
  );
  const programs = fileURLToPath(new URL("../programs", import.meta.url));
  rig.run("workerd", workerd(), ["serve", config, `--import-path=${programs}`]);
}

export const bareWorker = (rig) => startBareWorker(rig, rig.servicePort);

export async function bareWorkerAndRelay(rig) {
  await startBareWorker(rig, (await relayPath(rig)).proxy);
  rig.headers["x-piko-endpoint"] = endpoint;
}
