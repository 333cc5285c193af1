import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { forward } from "../../relay/agent/sdk.ts";
import { Sealer } from "../../relay/server/core/sealed.ts";
import { callEdge } from "../../relay/server/link/calls.ts";
import { freePort, request, startService } from "../harness/http.ts";
import { until } from "../harness/wait.ts";
import { allowOnly, make, startShouter, talk } from "../ports/clients.ts";
import { deploy, domain, edgeSecret, metricOf } from "./deployment.ts";

const shop = "shop.example.test";
const headerSecret = "a value that only the service may see";
let site, edge, service, token, configuration, certificate, tunnel, tcpPort;

const open = (relay, name, options, port = service.port) =>
  forward(name, port, { url: site.relays[relay].upstream, token, ...options });
const savedPath = () =>
  join(
    site.folders[1],
    readdirSync(site.folders[1]).find((name) => !name.endsWith(".tmp")),
  );
const opened = (secret = edgeSecret) => new Sealer([secret], "relay.copy").read(savedPath());
const hasCopy = async () => (await metricOf(site.relays[1], "culvert_edge_copy_age_seconds")) >= 0;
const shopIs = (...statuses) => site.answers(shop, statuses);
const module = (method, name, body) =>
  edge.call(method, `/endpoint_configurations/${configuration.id}/${name}`, body);

beforeAll(async () => {
  [service, tcpPort] = await Promise.all([startService(), freePort()]);
  site = await deploy({ env: { CULVERT_TCP_PORTS: `${tcpPort}-${tcpPort}` } });
  edge = site.edge;
  ({ token } = await make(edge, "/credentials"));
  certificate = site.authority.issue("uploaded", `DNS:${shop}`);
  const { id } = await make(edge, "/tls_certificates", {
    certificate_pem: certificate.cert,
    private_key_pem: certificate.key,
  });
  configuration = await make(edge, "/endpoint_configurations", {
    type: "https",
    request_headers: { headers: { "x-secret": headerSecret } },
  });
  await make(edge, "/reserved_domains", {
    domain: shop,
    certificate_id: id,
    https_endpoint_configuration_id: configuration.id,
  });
  tunnel = await open(0, shop);
  await shopIs(200, 200);
});
afterAll(async () => {
  await tunnel?.close();
  await site?.stop();
  service.close();
});

test("each kind of change reaches both relays", async () => {
  const rules = await allowOnly(edge, "127.0.0.9/32");
  await module("PUT", "ip_policy", rules);
  await shopIs(403, 403);
  const rule = await make(edge, "/ip_policy_rules", {
    ip_policy_id: rules.ip_policy_ids[0],
    cidr: "127.0.0.1/32",
  });
  await shopIs(200, 200);
  await edge.call("DELETE", `/ip_policy_rules/${rule.id}`);
  await shopIs(403, 403);
  await module("DELETE", "ip_policy");
  await shopIs(200, 200);

  const app = await open(0, "app");
  onTestFinished(() => app.close());
  const appIs = (status) => site.answers("app", [status, status]);
  const closed = await make(edge, "/endpoint_configurations", { type: "https", ip_policy: rules });
  const reserved = await make(edge, "/reserved_domains", { domain: `app.${domain}` });
  await appIs(200);
  await edge.call("PATCH", `/reserved_domains/${reserved.id}`, {
    https_endpoint_configuration_id: closed.id,
  });
  await appIs(403);
  await edge.call("DELETE", `/reserved_domains/${reserved.id}`);
  await appIs(200);
  // What is attached to nothing leaves the copy.
  await until(async () => !JSON.stringify(await opened()).includes(closed.id));
});

test("a copy kept up change by change is the one that a fresh edge makes", async () => {
  const [kept, deleted] = [await make(edge, "/credentials"), await make(edge, "/credentials")];
  await until(async () => JSON.stringify(await opened()).includes(deleted.id));
  await edge.call("DELETE", `/credentials/${deleted.id}`);
  await edge.call("PATCH", `/credentials/${kept.id}`, { acl: ["bind:changed"] });
  await until(async () => JSON.stringify(await opened()).includes("bind:changed"));
  const { parts, digests } = await opened();
  expect(JSON.stringify(parts)).not.toContain(deleted.id);
  await edge.stop();
  await edge.start();
  expect((await callEdge({ url: edge.url, secret: edgeSecret }, "copy", { digests })).parts).toEqual({});
  await site.linked();
});

test("a copy that lacks a change which the edge announced is not used", async () => {
  const { addr } = await make(edge, "/reserved_addrs");
  const raw = await open(1, "raw", { protocol: "tcp", remoteAddr: addr }, (await startShouter()).port);
  onTestFinished(() => raw.close());
  expect(await talk(tcpPort)).toBe("hello WORD");
  const rules = await allowOnly(edge, "127.0.0.9/32");
  site.wire.losing = true;
  const restriction = await make(edge, "/ip_restrictions", { type: "endpoints", enforced: true, ...rules });
  await shopIs(403, 403);
  expect([await hasCopy(), await talk(tcpPort)]).toEqual([false, ""]);
  site.wire.losing = false;
  await edge.call("DELETE", `/ip_restrictions/${restriction.id}`);
  await until(hasCopy);
  await shopIs(200, 200);
});

test("the file is its owner's alone, and shows no secret", async () => {
  const secrets = [headerSecret, certificate.key.split("\n")[1], shop];
  const [inside, text] = [JSON.stringify(await opened()), readFileSync(savedPath(), "utf8")];
  const decoded = text
    .split(".")
    .map((piece) => Buffer.from(piece, "base64url"))
    .join();
  expect(secrets.filter((secret) => inside.includes(secret))).toEqual(secrets);
  expect(secrets.filter((secret) => (text + decoded).includes(secret))).toEqual([]);
  expect([token, edgeSecret].filter((secret) => inside.includes(secret))).toEqual([]);
  expect(statSync(savedPath()).mode & 0o777).toBe(0o600);
});

test("past its age the copy serves nothing and admits nobody, until the edge is back", async () => {
  await site.startRelay(1, ["--edge.max-copy-age", "2s"]);
  const raw = await open(
    1,
    "raw",
    { protocol: "tcp", remoteAddr: `tcp.${domain}:${tcpPort}` },
    (await startShouter()).port,
  );
  onTestFinished(() => raw.close());
  const plain = async () =>
    (await request(`http://${site.relays[1].addresses.http}`, { headers: { host: shop } })).status;
  const state = async () => [...(await site.statuses(shop)), await plain(), await talk(tcpPort)];
  await expect.poll(state).toEqual([200, 200, 200, "hello WORD"]);
  await edge.stop();
  await until(async () => !(await hasCopy()));
  expect(await state()).toEqual([200, "refused", 503, ""]);
  await expect(open(1, "late", { connectTimeoutMs: 1 })).rejects.toMatchObject({
    code: "ERR_CULVERT_EDGE_UNAVAILABLE",
  });
  await edge.start();
  await expect.poll(state).toEqual([200, 200, 200, "hello WORD"]);
  await (await open(1, "late")).close();
});

test("the file outlasts a change of the edge secret; damaged, or under another secret, it is ignored", async () => {
  const fresh = "the next edge secret of this test";
  const start = (...flags) => site.startRelay(1, ["--cluster.secret", edgeSecret, ...flags]);
  await site.relays[1].stop();
  await edge.stop();
  const original = readFileSync(savedPath(), "utf8");
  await start("--edge.secret", fresh, "--edge.previous-secret", edgeSecret);
  expect(await hasCopy()).toBe(true);
  await until(() => opened(fresh), "the file to be sealed with the new secret", 10_000);
  await start("--edge.secret", fresh);
  await shopIs(200, 200);

  const middle = original.length >> 1;
  const damaged =
    original.slice(0, middle) + (original[middle] === "A" ? "B" : "A") + original.slice(middle + 1);
  for (const [text, secret] of [
    [original, fresh],
    [damaged, edgeSecret],
  ]) {
    await site.relays[1].stop();
    writeFileSync(savedPath(), text);
    const { process } = await start("--edge.secret", secret);
    expect(process.output).toMatch(/"level":"warn".*cannot read the saved copy/);
    expect(await site.statuses(shop)).toEqual([200, "refused"]);
  }
});
