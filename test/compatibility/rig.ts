// Reads the built product from outside, so that nothing here depends on how its source is laid out.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { create } from "../api/calls.ts";
import { echo, freePort, request } from "../harness/http.ts";
import { root, startCulvert, tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { webSocketServer } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";
import { makeKey, runSsh, sshSettings } from "../ssh/client.ts";

export const releasesFolder = join(root, "test/fixtures/releases");
export const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
export const sdk = await import(pathToFileURL(join(root, manifest.exports["."].default)).href);

/** Policy ids are keyed by the storage key, so the fixtures hold only with this one. */
const env = {
  CULVERT_STORAGE_KEY: "the-storage-key-of-the-fixtures",
  CULVERT_EDGE_SECRET: "the-edge-secret-of-this-test",
  CULVERT_API_KEY: "the-api-key-of-this-test",
  CULVERT_OAUTH_GOOGLE_CLIENT_ID: "the-id",
  CULVERT_OAUTH_GOOGLE_CLIENT_SECRET: "the-secret",
};

export const sorted = (items) => [...new Set(items)].sort();

/** The `CULVERT_` variables that the bundles name. One that ends in `_` begins a family. */
export function variables() {
  const files = readdirSync(join(root, "dist"), { recursive: true }).filter((name) => name.endsWith(".js"));
  const text = files.map((name) => readFileSync(join(root, "dist", name), "utf8")).join("\n");
  // Less a placeholder of the help, and what a relay tells its own workers.
  return sorted(text.match(/\bCULVERT_(?!NAME\b|RELAY_WORKER)[A-Z_]+/g));
}

/** From the manual, which test/docs/reference.test.ts holds to the code. */
export function errorCodes() {
  return sorted(readFileSync(join(root, "docs/errors.md"), "utf8").match(/(?<=^\| `)ERR_CULVERT_\w+/gm));
}

/** The policy as the SDK sends it to a relay. */
export async function sentPolicy(policy) {
  const server = webSocketServer({ host: "127.0.0.1", port: 0 });
  let hello;
  server.on("headers", (headers) => headers.push("culvert-protocol: 1"));
  server.on("connection", (socket) =>
    socket.once("message", (message) => {
      hello = JSON.parse(message);
      const error = { error: "heard", code: "ERR_CULVERT_INVALID_POLICY", status: 400, help: "" };
      socket.send(JSON.stringify({ type: "refused", error }));
    }),
  );
  const url = `http://127.0.0.1:${(await until(() => server.address())).port}`;
  const refusal = await sdk.listen("app", echo, { url, policy }).catch((error) => error);
  server.close();
  if (!hello) throw refusal;
  return hello.policy;
}

/** The dotted names of all that a JSON Schema describes. `[]` is an item, and `*` any key. */
function fieldsOf(document, schema, name) {
  if (typeof schema !== "object") return [];
  const within = (inner, suffix = "") => fieldsOf(document, inner, name + suffix);
  if (schema.$ref)
    return within(
      schema.$ref
        .split("/")
        .slice(1)
        .reduce((node, key) => node?.[key], document),
    );
  return [
    ...Object.entries(schema.properties ?? {}).flatMap(([key, field]) => [
      `${name}.${key}`,
      ...within(field, `.${key}`),
    ]),
    ...[schema.anyOf, schema.oneOf, schema.allOf].flat().flatMap((option) => within(option)),
    ...within(schema.items, "[]"),
    ...within(schema.additionalProperties, ".*"),
  ];
}

/** Each `METHOD /path` of an OpenAPI document, with its fields and the request's required ones. */
function routesOf(document) {
  const json = (part) => part?.content?.["application/json"]?.schema;
  const describe = ({ parameters = [], requestBody, responses }) => ({
    required: json(requestBody)?.required ?? [],
    fields: sorted([
      ...parameters.filter((each) => each.in === "query").map(({ name }) => `query.${name}`),
      ...fieldsOf(document, json(requestBody), "request"),
      ...fieldsOf(document, json(responses[200] ?? responses[201]), "reply"),
    ]),
  });
  return Object.fromEntries(
    Object.entries(document.paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, operation]) => [
        `${method.toUpperCase()} ${path}`,
        describe(operation),
      ]),
    ),
  );
}

/** An edge with its relay, and a standalone relay with an agent that has served a request. */
export async function startRig() {
  const [port, statusPort, key] = [await freePort(), await freePort(), makeKey()];
  const edgeFlags = ["--url", `http://localhost:${port}`, "--bind-addr", `127.0.0.1:${port}`];
  const edge = startCulvert(["edge", "--state", tempFolder(), ...edgeFlags], { env });
  const [alone] = await Promise.all([startRelay(sshSettings(key.line).args), edge.waitFor(/edge ready/)]);
  const [linked] = await Promise.all([
    startRelay(["--edge.url", `http://127.0.0.1:${port}`], { env }),
    alone.agent("app", alone.admin, ["--server.enabled", "--server.bind-addr", `127.0.0.1:${statusPort}`]),
  ]);
  await alone.request("app", "/health");

  const rig = {
    alone,
    linked,
    apiUrl: `http://127.0.0.1:${port}/_culvert/api`,
    apiKey: env.CULVERT_API_KEY,
    /** Where each program serves its health, status and metrics. */
    admin: { relay: alone.admin, agent: `http://127.0.0.1:${statusPort}` },
    call(method, path, body) {
      const headers = {
        authorization: `Bearer ${rig.apiKey}`,
        "ngrok-version": "2",
        "content-type": "application/json",
      };
      return request(rig.apiUrl + path, { method, headers, body: JSON.stringify(body) });
    },
    ssh: (words) => runSsh(alone.addresses.ssh, key, [], words),
    routes: async () => routesOf((await rig.call("GET", "/openapi.json")).json()),
    /** Each type of event, and each `TYPE FIELD`. */
    async events() {
      const { event_types } = (await rig.call("GET", "/event_types")).json();
      return sorted(
        event_types.flatMap(({ type, fields }) => [type, ...fields.map((field) => `${type} ${field}`)]),
      );
    },
    /** Each `NAME TYPE`, less those of Node itself. */
    async metrics() {
      const pages = await Promise.all(
        [linked.admin, ...Object.values(rig.admin)].map((url) => request(`${url}/metrics`)),
      );
      return sorted(pages.flatMap(({ text }) => text.match(/(?<=^# TYPE )(piko|culvert)_.*/gm)));
    },
    /** Serves an endpoint with the SDK, and gives the id that its relay gossips for the policy. */
    async serve(endpoint, policy) {
      const tunnel = await sdk.listen(endpoint, echo, { url: linked.upstream, token: rig.token, policy });
      const { value } = await until(async () => {
        const { Entries } = (await request(`${linked.admin}/status/gossip/nodes/local`)).json();
        return Entries.find(({ key }) => key.endsWith(`:${endpoint}`));
      });
      return { tunnel, id: value.split(" ")[2] };
    },
    stop: () => Promise.all([alone.stop(), linked.stop(), edge.stop()]),
  };
  rig.token = (await create(rig, "credentials")).token;
  return rig;
}
