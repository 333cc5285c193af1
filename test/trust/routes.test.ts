import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { configureDomain, create, createIpPolicy, done } from "../api/calls.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { request, startService } from "../harness/http.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { outcome } from "../modules/edge.ts";
import { startShouter, talk, talkTls, tlsPortOf } from "../ports/clients.ts";
import { openTunnel } from "../relay/scripted-agent.ts";

const answer = "hello WORD";
const [authority, staff, guests] = ["Servers", "Staff", "Guests"].map((name) => makeAuthority(name));
let stack, service, shouter, relay, certificate_id;

const serve = (endpoint, hello, port = service.port) => openTunnel(relay, endpoint, port, { hello });
const get = (host, headers) => request(stack.edge, { headers: { host, ...headers } });

/** The port of a new ephemeral address, once it answers. */
async function serveTcp(name) {
  const { messages } = await serve(name, { protocol: "tcp", remoteAddr: "any" }, shouter.port);
  const port = Number(new URL(messages[0].url).port);
  await until(async () => (await talk(port)) === answer);
  return port;
}

/** A TLS tunnel that the relay terminates. Resolves to a way to talk to it. */
async function serveTls(domain, modules, policy) {
  const { id } = await create(stack, "endpoint_configurations", { type: "https", ...modules });
  await create(stack, "reserved_domains", { domain, certificate_id, https_endpoint_configuration_id: id });
  await serve(domain, { protocol: "tls", tlsTermination: "relay", policy }, shouter.port);
  return ({ cert, key, maxVersion } = {}) =>
    talkTls(tlsPortOf(relay, domain, { ca: authority.cert, cert, key, maxVersion }));
}

beforeAll(async () => {
  [stack, service, shouter] = await Promise.all([startStack(), startService(), startShouter()]);
  [relay] = stack.relays;
  const { cert, key } = authority.issue("*.example.test");
  const upload = { certificate_pem: cert, private_key_pem: key };
  certificate_id = (await create(stack, "tls_certificates", upload)).id;
  await serve("open");
});
afterAll(() => Promise.all([stack?.stop(), service.close()]));

test("no header brings an endpoint onto the dashboard's or the sign-in's own hosts", async () => {
  for (const host of ["culvert-dashboard.localhost", "culvert-auth.localhost"]) {
    for (const name of ["x-piko-endpoint", "x-pico-endpoint"]) {
      expect((await get(host, { [name]: "open" })).text, host).not.toContain("x-forwarded-for");
    }
  }
  expect((await get("other.localhost", { "x-piko-endpoint": "open" })).text).toContain("x-forwarded-for");
});

test("another endpoint cannot borrow a blocked host", async () => {
  await create(stack, "abuse_reports", { urls: ["http://banned.localhost/"] });
  const reply = await get("banned.localhost", { "x-piko-endpoint": "open" });
  expect(reply.json().headers.host).toBe("open.localhost");
});

test("a domain with only an http configuration runs it for https too", async () => {
  const ip_policy = { ip_policy_ids: [await createIpPolicy(stack, { "192.0.2.0/24": "allow" })] };
  const { domain } = await configureDomain(stack, "plain.example.test", { ip_policy }, "http");
  await done(stack, "PATCH", `/reserved_domains/${domain.id}`, { certificate_id });
  await serve("plain.example.test");
  const options = tlsPortOf(relay, "plain.example.test", { ca: authority.cert });
  const headers = { host: "plain.example.test" };
  expect(outcome(await request(`https://127.0.0.1:${options.port}/`, { ...options, headers }))).toBe(
    "403 IP_NOT_ALLOWED",
  );
});

describe("a byte stream", () => {
  test("ends at an abuse report", async () => {
    const port = await serveTcp("reported");
    await create(stack, "abuse_reports", { urls: [`tcp://tcp.localhost:${port}`] });
    await expect.poll(() => talk(port), { timeout: 10_000 }).toBe("");
  });

  test("needs a certificate from the operator's authority, and from the agent's", async () => {
    const [staffId, guestsId] = await Promise.all(
      [staff, guests].map(
        async ({ cert }) => (await create(stack, "certificate_authorities", { ca_pem: cert })).id,
      ),
    );
    const [ann, bob] = [staff.issue("ann"), guests.issue("bob")];
    const say = await serveTls(
      "db.example.test",
      { mutual_tls: { certificate_authority_ids: [staffId, guestsId] } },
      { mutual_tls: { authorities: [{ id: staffId }] } },
    );
    await until(async () => (await say(ann)) === answer);
    expect([await say(bob), await say()]).toEqual(["", ""]);
  });

  test("keeps the operator's TLS version when the agent asks for a lower one", async () => {
    const https = { min_tls_version: "1.3" };
    const say = await serveTls("new.example.test", { https }, { min_tls_version: "1.2" });
    await until(async () => (await say()) === answer);
    expect(await say({ maxVersion: "TLSv1.2" })).toBe("");
  });
});

// Last, because it guards every endpoint on this stack.
test("the IP restriction on endpoints covers a TCP address", async () => {
  const port = await serveTcp("restricted");
  const ip_policy_ids = [await createIpPolicy(stack, { "127.0.0.9/32": "allow" })];
  await create(stack, "ip_restrictions", { type: "endpoints", enforced: true, ip_policy_ids });
  await expect.poll(() => talk(port), { timeout: 10_000 }).toBe("");
  expect(await talk(port, "127.0.0.1", "127.0.0.9")).toBe(answer);
});
