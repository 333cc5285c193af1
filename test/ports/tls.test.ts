import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import https from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test } from "vitest";
import { loadDevSecrets } from "../../relay/cli/dev/secrets.ts";
import { callEdge } from "../../relay/server/link/calls.ts";
import { portLimits } from "../../shared/limits/ports.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { connectionSignIn } from "../harness/connection-sign-in.ts";
import { echo, openRequest, request, startService } from "../harness/http.ts";
import { runCulvert, startCulvert, tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTcp, connectWebSocket, tlsServer, webSocketServer } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { allowOnly, connectTls, make, startShouter, startTunnel, talkTls, tlsPortOf } from "./clients.ts";

const answer = "hello WORD";
const authority = makeAuthority();
const [staff, guests] = [makeAuthority("Staff"), makeAuthority("Guests")];
const pair = ({ cert, key }) => ({ cert, key });
const [alice, bob] = [pair(staff.issue("alice")), pair(guests.issue("bob"))];
const ownNames = ["localhost", "culvert-api.localhost", "web.localhost"].map((name) => `DNS:${name}`).join();
const operator = authority.issue("operator", ownNames);
let stack, service, staffId, guestsId, certificateId;
let streamClosed;

const at = (name, options, relay = 1) =>
  tlsPortOf(stack.relays[relay], name, { ca: authority.cert, ...options });
const urlOf = (name, path = "/") => `https://127.0.0.1:${at(name).port}${path}`;
const optionsFor = (name, options = {}) => ({
  ...at(name, options),
  headers: { host: name, ...options.headers },
});
const get = (name, options, path) => request(urlOf(name, path), optionsFor(name, options));
const tlsTunnel = (port, domain, ...flags) => [
  "tls",
  `${port}`,
  "--domain",
  domain,
  ...stack.connect(),
  ...flags,
];

async function reserve(domain, modules = {}) {
  const { id } = await make(stack, "/endpoint_configurations", { type: "https", ...modules });
  await make(stack, "/reserved_domains", {
    domain,
    certificate_id: certificateId,
    https_endpoint_configuration_id: id,
  });
  return id;
}

beforeAll(async () => {
  service = await startService((incoming, response) => {
    if (incoming.url !== "/stream") return echo(incoming, response);
    streamClosed = once(response, "close");
    response
      .writeHead(200, { "content-type": "text/event-stream", "set-cookie": ["a=1", "b=2"] })
      .write("data: 1\n\n");
  });
  webSocketServer({ server: service.server }).on("connection", (socket) => {
    socket.on("message", (data) => socket.send(data)).send("first");
  });
  stack = await startStack({
    relays: 2,
    relayArgs: [
      ...["--ports.tls.certs", operator.certPath, "--ports.tls.keys", operator.keyPath],
      ...["--ports.tls.accept-agents", "--ports.http.bind-addr", "127.0.0.1:0"],
    ],
  });
  const { cert, key } = authority.issue("uploaded", "DNS:*.example.test");
  certificateId = (await make(stack, "/tls_certificates", { certificate_pem: cert, private_key_pem: key }))
    .id;
  staffId = (await make(stack, "/certificate_authorities", { ca_pem: staff.cert })).id;
  guestsId = (await make(stack, "/certificate_authorities", { ca_pem: guests.cert })).id;
  await reserve("staff.example.test", { mutual_tls: { certificate_authority_ids: [staffId] } });
  await reserve("all.example.test", { mutual_tls: { certificate_authority_ids: [staffId, guestsId] } });
  await Promise.all([stack.agent("web", service.port), stack.agent("staff.example.test", service.port)]);
});
afterAll(async () => {
  service.close();
  await stack.stop();
});

test("terminated HTTP reaches the service with the client's facts, which the client cannot forge", async () => {
  const headers = { "x-culvert-hop": "1.2.3.4", "x-tls-client-cn": "root", "accept-encoding": "br" };
  const body = randomBytes(300_000).toString("hex");
  const options = { method: "DELETE", headers: { ...headers, "transfer-encoding": "chunked" }, body };
  const seen = (
    await get("web.localhost", { ...options, localAddress: "127.0.0.7" }, "/a%2Fb//c?x=&x=1")
  ).json();
  expect(seen).toMatchObject({ method: "DELETE", url: "/a%2Fb//c?x=&x=1", body });
  expect(seen.headers).toMatchObject({
    host: "web.localhost",
    "x-forwarded-for": "127.0.0.7",
    "x-forwarded-proto": "https",
    "accept-encoding": "br",
  });
  expect(Object.keys(seen.headers).filter((name) => /culvert|x-tls/.test(name))).toEqual([]);
});

test("a connection to the service that carried a sign-in serves no later request", async ({
  onTestFinished,
}) => {
  const { handler, signedIn } = connectionSignIn();
  const windows = await startService(handler);
  onTestFinished(() => windows.close());
  await stack.agent("windows", windows.port);
  const ask = async (headers = {}) =>
    (await get("web.localhost", { headers: { ...headers, "x-piko-endpoint": "windows" } })).text;
  expect([await ask({ authorization: "Negotiate ann" }), await ask()]).toEqual(["ann", "nobody"]);
  await until(() => signedIn.size === 0);
});

test("a stream arrives as it is written, and a client that leaves cancels it", async () => {
  const outgoing = openRequest(urlOf("web.localhost", "/stream"), optionsFor("web.localhost")).end();
  const [response] = await once(outgoing, "response");
  expect(response.headers["set-cookie"]).toEqual(["a=1", "b=2"]);
  expect(String(await once(response, "data"))).toBe("data: 1\n\n");
  outgoing.destroy();
  await streamClosed;
});

test("WebSockets pass, and a refused handshake keeps its status", async () => {
  const open = (name) => connectWebSocket(urlOf(name).replace("https", "wss"), optionsFor(name));
  const socket = open("web.localhost");
  expect(String((await once(socket, "message"))[0])).toBe("first");
  const bytes = randomBytes(200_000);
  socket.send(bytes);
  expect(bytes.equals((await once(socket, "message"))[0])).toBe(true);
  socket.terminate();
  expect((await once(open("staff.example.test"), "unexpected-response"))[1].statusCode).toBe(403);
});

test("mutual TLS admits its own authority's clients, by whatever name the request comes", async () => {
  expect((await get("staff.example.test", alice)).json().headers["x-tls-client-cn"]).toBe("alice");
  const toStaff = { "x-piko-endpoint": "staff.example.test" };
  const replies = await Promise.all([
    get("staff.example.test"),
    get("staff.example.test", bob),
    get("web.localhost", { headers: toStaff }),
    get("all.example.test", { ...bob, headers: toStaff }),
    request(`http://${stack.relays[0].addresses.http}`, { headers: { host: "staff.example.test" } }),
    get("web.localhost", { headers: { host: "staff.example.test" } }),
    get("all.example.test", { ...alice, headers: toStaff }),
  ]);
  expect(replies.map(({ status }) => status)).toEqual([403, 403, 403, 403, 403, 421, 200]);
});

test("a chain through an intermediate passes, whichever of the two was uploaded, and on a second visit", async () => {
  const issue = (name, issuer, isAuthority) => {
    const [certPath, keyPath] = ["cert", "key"].map((file) => join(tempFolder(), file));
    const command = `req -x509 -newkey ed25519 -nodes -subj /CN=${name} -addext basicConstraints=CA:${isAuthority}`;
    const files = ["-CA", issuer.certPath, "-CAkey", issuer.keyPath, "-out", certPath, "-keyout", keyPath];
    execFileSync("openssl", [...command.split(" "), ...files], { stdio: "pipe" });
    return { certPath, keyPath, cert: readFileSync(certPath, "utf8"), key: readFileSync(keyPath, "utf8") };
  };
  const team = issue("team", staff, "TRUE");
  const { cert, key } = issue("carol", team, "FALSE");
  const carol = { cert: cert + team.cert, key, agent: new https.Agent() };
  await reserve("team.example.test", { mutual_tls: { client_cas: team.cert } });
  const statusAt = async (name, client) => (await get(name, client)).status;
  expect([await statusAt("staff.example.test", carol), await statusAt("staff.example.test", carol)]).toEqual([
    200, 200,
  ]);
  // No agent serves it, so 502 is what lies past the guard.
  expect([await statusAt("team.example.test", carol), await statusAt("team.example.test", alice)]).toEqual([
    502, 403,
  ]);
});

test("pipelined requests are answered in order", async () => {
  const socket = await connectTls(at("web.localhost"));
  const head = (path, more = "") => `GET ${path} HTTP/1.1\r\nHost: web.localhost\r\n${more}\r\n`;
  socket.write(head("/1") + head("/2") + head("/3", "Connection: close\r\n"));
  expect((await text(socket)).match(/(?<="url":"\/)\d/g)).toEqual(["1", "2", "3"]);
});

test("a relay can reach the edge through another's port, and with a wrong secret gets nothing served", async () => {
  const through = async (edgeUrl, secret) => {
    const relay = await startRelay([
      "--edge.url",
      edgeUrl,
      "--edge.secret",
      secret,
      "--ports.http.bind-addr",
      "127.0.0.1:0",
    ]);
    const headers = { "x-piko-endpoint": "web" };
    const reply = await request(`http://${relay.addresses.http}`, { headers, localAddress: "127.0.0.7" });
    await relay.stop();
    return [relay.process.output.includes("linked to the edge"), reply.json().headers?.["x-forwarded-for"]];
  };
  const outcomes = await Promise.all([
    through(`http://${stack.relays[0].addresses.http}`, loadDevSecrets(stack.state).edgeSecret),
    through(new URL(stack.api).origin, "not-the-secret-of-this-edge"),
  ]);
  expect(outcomes).toEqual([
    [true, "127.0.0.7"],
    [false, undefined],
  ]);
});

test("only so many endpoints get a certificate on demand in a week", async () => {
  const names = Array.from({ length: portLimits.onDemandNamesPerWeek + 1 }, (_, index) => `many-${index}`);
  const path = join(tempFolder(), "agent.yaml");
  writeFileSync(
    path,
    JSON.stringify({ listeners: names.map((name) => ({ endpoint_id: name, addr: `${service.port}` })) }),
  );
  const agent = startCulvert(["agent", "start", "--config.path", path, ...stack.connect()]);
  await until(() => names.every((name) => agent.output.includes(`${name}.localhost`)));
  const edge = { url: new URL(stack.api).origin, secret: loadDevSecrets(stack.state).edgeSecret };
  const granted = [];
  for (const name of [...names, "culvert-auth"]) {
    granted.push(await callEdge(edge, "ports/want-certificate", { hostname: `${name}.localhost` }));
  }
  expect(granted).toEqual([...names.slice(1).map(() => true), false, true]);
  await agent.stop("SIGKILL");
});

test("the lowest TLS version is 1.2 until the configuration changes it", async () => {
  const id = await reserve("old.example.test");
  const shakes = (maxVersion) =>
    connectTls(
      at("old.example.test", { minVersion: "TLSv1", maxVersion, ciphers: "DEFAULT:@SECLEVEL=0" }),
    ).then(
      (socket) => Boolean(socket.destroy()),
      () => false,
    );
  expect([await shakes("TLSv1.1"), await shakes("TLSv1.2")]).toEqual([false, true]);
  await stack.call("PUT", `/endpoint_configurations/${id}/https`, { min_tls_version: "1.3" });
  await until(async () => !(await shakes("TLSv1.2")), "TLS 1.2 to be refused", 5000);
  expect(await shakes("TLSv1.3")).toBe(true);
  await stack.call("PUT", `/endpoint_configurations/${id}/https`, { min_tls_version: "1.1" });
  await until(() => shakes("TLSv1.1"), "TLS 1.1 to be allowed", 5000);
});

test("passthrough shows the service's own certificate, under IP policy, and stops at a module it cannot run", async () => {
  const own = await startShouter(tlsServer, pair(staff.issue("through.example.test")));
  const id = await reserve("through.example.test", { ip_policy: await allowOnly(stack, "127.0.0.1/32") });
  const agent = await startTunnel(tlsTunnel(own.port, "through.example.test"));
  expect(agent.url).toBe(`tls://through.example.test:${at("", {}, 0).port}`);
  const client = at("THROUGH.example.test", { ca: staff.cert });
  await until(async () => (await talkTls(client)) === answer);
  expect(await talkTls({ ...client, localAddress: "127.0.0.9" })).toBe("");

  await stack.call("PUT", `/endpoint_configurations/${id}/mutual_tls`, {
    certificate_authority_ids: [staffId],
  });
  await until(async () => (await talkTls({ ...client, ...alice })) === "", "passthrough to stop", 5000);
  await agent.stop("SIGKILL");
  const again = await runCulvert(tlsTunnel(own.port, "through.example.test"));
  expect(again.output).toMatch(/cannot be enforced.*mutual_tls/);
});

test("a TLS tunnel that the relay terminates gets plain bytes, only from clients with a certificate", async () => {
  const own = await startShouter();
  await reserve("db.example.test", { mutual_tls: { certificate_authority_ids: [staffId] } });
  const agent = await startTunnel(tlsTunnel(own.port, "db.example.test", "--terminate-at", "relay"));
  await until(async () => (await talkTls(at("db.example.test", alice))) === answer);
  const seen = own.connections;
  expect([await talkTls(at("db.example.test")), await talkTls(at("db.example.test", bob))]).toEqual(["", ""]);
  expect(own.connections).toBe(seen);
  await agent.stop("SIGKILL");
});

test("a configuration that passes TLS through is no way round an HTTP agent's policy", async () => {
  await reserve("guarded.example.test", { https: { terminate_tls: false } });
  await stack.agent("guarded.example.test", service.port, ["--basic-auth", "user:a-long-password"]);
  await expect(connectTls(at("guarded.example.test", {}, 0))).rejects.toThrow(/unrecognized name/);
});

test("the edge's own hosts are served, agents come in, and plain HTTP is passed on or sent to TLS", async () => {
  const headers = { authorization: `Bearer ${stack.apiKey}`, "ngrok-version": "2" };
  expect((await get("culvert-api.localhost", { headers }, "/credentials")).json().credentials).toHaveLength(
    1,
  );

  const url = `https://localhost:${at("").port}`;
  const agent = startCulvert(["agent", "http", "inside", `${service.port}`, "--connect.url", url], {
    env: { NODE_EXTRA_CA_CERTS: authority.certPath },
  });
  await agent.waitFor(/serving/);
  const plain = (host) => request(`http://${stack.relays[0].addresses.http}/x`, { headers: { host } });
  expect((await plain("inside.localhost")).json().headers["x-forwarded-proto"]).toBe("http");
  expect((await plain("culvert-api.localhost")).headers.location).toBe(
    `https://culvert-api.localhost:${at("", {}, 0).port}/x`,
  );
  await agent.stop("SIGKILL");
});

test("plain HTTP is sent to TLS before a password or a sign-in is asked for", async () => {
  const oidc = { issuer: service.url, client_id: "id", client_secret: "secret" };
  await reserve("sso.example.test", { oidc });
  await Promise.all([
    stack.agent("locked", service.port, ["--basic-auth", "ann:a-long-password"]),
    stack.agent("sso.example.test", service.port),
  ]);
  const plain = (host, headers?) =>
    request(`http://${stack.relays[0].addresses.http}/a%2Fb?c=1`, { headers: { host, ...headers } });
  for (const name of ["locked.localhost", "sso.example.test"]) {
    const { status, headers } = await plain(`${name}:80`);
    const location = `https://${name}:${at("", {}, 0).port}/a%2Fb?c=1`;
    expect([status, headers.location, headers["www-authenticate"]]).toEqual([308, location, undefined]);
  }
  const balanced = { "x-forwarded-proto": "https" };
  expect((await plain("locked.localhost", balanced)).status).toBe(401);
  expect((await plain("culvert-api.localhost", balanced)).headers.location).toBeUndefined();
  expect((await request(stack.url("locked"))).status).toBe(401);
});

test("an unknown name, no name and what is not TLS are turned away", async () => {
  await expect(connectTls(at("elsewhere.test"))).rejects.toThrow(/unrecognized name/);
  await expect(connectTls(at(""))).rejects.toThrow(/unrecognized name/);
  expect(await text(connectTcp(at("")).end("GET / HTTP/1.1\r\n\r\n")).catch(() => "")).toBe("");
});

test("certificate files are read again, and a half-replaced pair leaves the last good one", async () => {
  const shown = async () => {
    const socket = await connectTls(at("web.localhost"));
    const { CN } = socket.getPeerCertificate().subject;
    socket.destroy();
    return CN;
  };
  const next = authority.issue("renewed", ownNames);
  writeFileSync(operator.certPath, `\uFEFF${next.cert.replaceAll("\n", "\r\n")}`);
  await stack.dev.waitFor(/is not the key of/);
  expect(await shown()).toBe("operator");
  copyFileSync(next.keyPath, operator.keyPath);
  await until(async () => (await shown()) === "renewed");
});
