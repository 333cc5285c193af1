import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { SignJWT } from "jose";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import WebSocket from "ws";
import { forward } from "../../relay/agent/sdk.ts";
import { tunnelPath } from "../../shared/endpoint.ts";
import { freePort, request, startService } from "../harness/http.ts";
import { runCulvert, startCulvert, tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { until } from "../harness/wait.ts";
import { startShouter, talk } from "../ports/clients.ts";
import { apiAt, create, done } from "./calls.ts";

const secret = () => randomBytes(24).toString("hex");
const env = { CULVERT_EDGE_SECRET: secret(), CULVERT_STORAGE_KEY: secret(), CULVERT_API_KEY: secret() };
const jwtKey = secret();
const wrongToken = `cvt_${secret()}`;
const backup = join(tempFolder(), "backup.json");
const agents = [];
const tunnels = [];
let port, edge, relay, upstreamPort, web, shouter, reservedPort;

const at = (label) => `http://${label}.localhost:${port}`;
const api = apiAt(() => at("culvert-api"), env.CULVERT_API_KEY);

async function startEmptyEdge() {
  await edge?.stop();
  const flags = ["--url", `http://localhost:${port}`, "--bind-addr", `127.0.0.1:${port}`];
  const ranges = { CULVERT_TCP_PORTS: `${reservedPort}-${reservedPort}` };
  edge = startCulvert(["edge", "--state", tempFolder(), ...flags], { env: { ...env, ...ranges } });
  await edge.waitFor(/edge ready/);
}

async function startNewRelay() {
  await relay?.stop();
  relay = await startRelay([
    ...["--edge.url", `http://127.0.0.1:${port}`, "--edge.secret", env.CULVERT_EDGE_SECRET],
    ...["--upstream.bind-addr", `127.0.0.1:${upstreamPort}`, "--upstream.auth.hmac-secret-key", jwtKey],
    ...["--ports.tcp.bind-host", "127.0.0.1", "--ports.tls.bind-addr", "127.0.0.1:0"],
  ]);
}

async function culvertApi(...args) {
  const run = await runCulvert(["api", ...args, "--api-url", at("culvert-api")], { env });
  expect(run.code, run.output).toBe(0);
}

const connect = (token) => ["--connect.url", relay.upstream, "--connect.token", token];

async function startAgent(...args) {
  const agent = startCulvert(args);
  agents.push(agent);
  await agent.waitFor(/serving/);
  return agent;
}

/** A tunnel of the SDK, with its latest `status`. */
async function open(name, token, options = {}) {
  const seen = {};
  const target = options.protocol ? shouter.port : web.port;
  const onStatus = (status) => Object.assign(seen, { status });
  const tunnel = await forward(name, target, { url: relay.upstream, token, onStatus, ...options });
  tunnels.push(tunnel);
  return Object.assign(seen, { tunnel });
}

const waitsFor = (seen, code) =>
  until(
    () => seen.status.state === "connecting" && seen.status.problem?.code === `ERR_CULVERT_${code}`,
    code,
  );
const isOnline = (seen) => until(() => seen.status.state === "online", `${seen.tunnel.endpoint} to return`);
const isServed = (name) => until(async () => (await request(at(name))).status === 200, `${name} to answer`);

/** All that Piko's agent and Culvert 0.1.0 go by: they try again after 503, and stop at 401 or 403. */
function handshakeStatus(token, endpoint = "probe") {
  const headers = { authorization: `Bearer ${token}` };
  const socket = new WebSocket(relay.upstream + tunnelPath + endpoint, { headers }).on("error", () => {});
  return new Promise((resolve) => {
    socket.on("open", () => resolve(101));
    socket.on("unexpected-response", (_, response) => resolve(response.statusCode));
  }).finally(() => socket.terminate());
}

beforeAll(async () => {
  [port, upstreamPort, reservedPort] = [await freePort(), await freePort(), await freePort()];
  [web, shouter] = await Promise.all([startService(), startShouter(), startEmptyEdge()]);
  await startNewRelay();
});
afterAll(async () => {
  await Promise.all([...tunnels.map((one) => one.close(0)), ...agents.map((one) => one.stop("SIGKILL"))]);
  await Promise.all([relay.stop(), edge.stop(), web.close()]);
});

describe("a restore onto an empty edge", () => {
  let credential, jwt, address, command, unattended, sdk, ephemeral, reserved, domain;

  beforeAll(async () => {
    jwt = await new SignJWT({}).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(jwtKey));
    credential = await create(api, "credentials");
    address = await create(api, "reserved_addrs");
    await create(api, "reserved_domains", { domain: "db.example.com" });
    const { token } = credential;
    const config = join(tempFolder(), "agent.yaml");
    writeFileSync(config, `listeners:\n  - {endpoint_id: unattended, addr: "127.0.0.1:${web.port}"}\n`);
    [command, unattended, sdk, ephemeral, reserved, domain] = await Promise.all([
      startAgent("agent", "http", "command", `${web.port}`, ...connect(token)),
      startAgent("agent", "start", "--config.path", config, ...connect(token)),
      open("sdk", token),
      open("ephemeral", token, { protocol: "tcp", remoteAddr: "any" }),
      // The relay checks a JWT itself, so these two get as far as their missing reservations.
      open(address.addr, jwt, { protocol: "tcp", remoteAddr: address.addr }),
      open("db.example.com", jwt, { protocol: "tls" }),
    ]);
    await culvertApi("export", backup);
  });

  async function expectAllBack(ephemeralUrl) {
    await Promise.all([sdk, ephemeral, reserved, domain].map(isOnline));
    await Promise.all(["command", "unattended", "sdk"].map(isServed));
    expect(ephemeral.tunnel.url).toBe(ephemeralUrl);
    for (const tcpPort of [reservedPort, new URL(ephemeralUrl).port]) {
      expect(await talk(tcpPort)).toBe("hello WORD");
    }
  }

  test("closes tunnels, whose agents keep trying and return after the import", async () => {
    const { url } = ephemeral.tunnel;
    await startEmptyEdge();
    await Promise.all([
      ...[command, unattended].map((agent) => agent.waitFor(/trying again.*UNKNOWN_CREDENTIAL/)),
      ...[sdk, ephemeral].map((seen) => waitsFor(seen, "UNKNOWN_CREDENTIAL")),
      waitsFor(reserved, "ADDRESS_NOT_RESERVED"),
    ]);
    // Once the edge has a token, only the relay's memory tells one that has served from a wrong one.
    await create(api, "credentials");
    expect(await handshakeStatus(credential.token)).toBe(503);
    expect(await handshakeStatus(wrongToken)).toBe(401);
    expect(await handshakeStatus(jwt, address.addr)).toBe(503);
    expect(await handshakeStatus(jwt, "tcp.localhost:9")).toBe(403);
    await culvertApi("import", backup);
    await expectAllBack(url);
  });

  test("loses no agent if the relay is new too, and stops one that starts with a wrong token", async () => {
    const { url } = ephemeral.tunnel;
    await startEmptyEdge();
    await startNewRelay();
    expect([await handshakeStatus(credential.token), await handshakeStatus("wrong")]).toEqual([503, 401]);
    const first = await runCulvert(["http", `${web.port}`, ...connect(wrongToken)]);
    expect(first).toMatchObject({ code: 1, output: expect.stringContaining("UNKNOWN_CREDENTIAL") });
    await create(api, "credentials");
    expect(await handshakeStatus(credential.token)).toBe(401);
    const from = relay.process.output.length;
    const refusals = ["command", "unattended", "sdk", "db.example.com"].map(
      (name) => new RegExp(`"endpoint-id":"${name}".*(UNKNOWN_CREDENTIAL|UNKNOWN_HOST)`),
    );
    await until(() => refusals.every((line) => line.test(relay.process.output.slice(from))), "refusals");
    await culvertApi("import", backup);
    await expectAllBack(url);
  });

  test("a token or an address deleted while its agents are away still stops them", async () => {
    await relay.stop();
    await done(api, "DELETE", `/credentials/${credential.id}`);
    await done(api, "DELETE", `/reserved_addrs/${address.id}`);
    await startNewRelay();
    expect(await Promise.all([command.exited, unattended.exited])).toEqual([1, 1]);
    expect(await sdk.tunnel.closed).toMatchObject({
      code: "ERR_CULVERT_UNKNOWN_CREDENTIAL",
      message: expect.stringContaining(`${credential.id} has been deleted`),
    });
    expect(await reserved.tunnel.closed).toMatchObject({ code: "ERR_CULVERT_ADDRESS_NOT_RESERVED" });
    expect(await handshakeStatus(credential.token)).toBe(401);
  });

  test("a deleted token works again after an import, and can be deleted again", async () => {
    await culvertApi("import", backup);
    const again = await open("again", credential.token);
    await done(api, "DELETE", `/credentials/${credential.id}`);
    expect(await again.tunnel.closed).toMatchObject({ code: "ERR_CULVERT_UNKNOWN_CREDENTIAL" });
  });
});
