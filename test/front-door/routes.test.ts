import { once } from "node:events";
import { SignJWT } from "jose";
import { afterAll, beforeAll, expect, test } from "vitest";
import { forward } from "../../relay/agent/sdk.ts";
import { policyPath } from "../../relay/server/core/context.ts";
import { Sealer } from "../../relay/server/core/sealed.ts";
import { hopHeader } from "../../shared/headers.ts";
import { signHop } from "../../shared/hop.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { request, startService } from "../harness/http.ts";
import { connectWebSocket } from "../harness/sockets.ts";
import { allowOnly, make, startShouter } from "../ports/clients.ts";
import { deploy, domain, edgeSecret } from "./deployment.ts";

const proxyKey = "p".repeat(32);
const sign = (claims) => new SignJWT(claims).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(proxyKey));
const pass = { "x-piko-authorization": `Bearer ${await sign({})}` };
const login = { authorization: `Basic ${btoa("ann:password-1")}` };
const staff = makeAuthority("Staff");
let site, service, tunnels, policyId;

const named = (endpoint, headers) => ({ headers: { ...pass, "x-piko-endpoint": endpoint, ...headers } });

/** The status of a raw dial at each relay. */
const dials = (endpoint, { headers = pass, ...options } = {}) =>
  Promise.all(
    [0, 1].map(async (relay) => {
      const [url, settings] = site.at(relay, "front", { headers, ...options });
      const socket = connectWebSocket(`${url.replace("https", "wss")}/_piko/v1/tcp/${endpoint}`, settings);
      const status = await Promise.race([
        once(socket, "open").then(() => 101),
        once(socket, "unexpected-response").then(([, reply]) => reply.statusCode),
      ]);
      socket.terminate();
      return status;
    }),
  );

// With the edge gone, every answer here is a relay's own.
beforeAll(async () => {
  service = await startService();
  site = await deploy({ relayArgs: ["--proxy.auth.hmac-secret-key", proxyKey] });
  const { edge } = site;
  const { token } = await make(edge, "/credentials");
  const authority = await make(edge, "/certificate_authorities", { ca_pem: staff.cert });
  const office = { ip_policy: await allowOnly(edge, "127.0.0.9/32") };
  const certified = { mutual_tls: { certificate_authority_ids: [authority.id] } };
  for (const [name, modules] of Object.entries({ office, "office-raw": office, certified })) {
    const { id } = await make(edge, "/endpoint_configurations", { type: "https", ...modules });
    await make(edge, "/reserved_domains", {
      domain: `${name}.${domain}`,
      https_endpoint_configuration_id: id,
    });
  }
  const open = (name, options, port = service.port) =>
    forward(name, port, { url: site.relays[0].upstream, token, ...options });
  const { port } = await startShouter();
  tunnels = await Promise.all([
    ...["front", "office", "certified"].map((name) => open(name)),
    open("guarded", { policy: { basic_auth: ["ann:password-1"] } }),
    ...["raw", "office-raw"].map((name) => open(name, { protocol: "tcp" }, port)),
    open("guarded-raw", { protocol: "tcp", policy: { jwt: { hmac_secret_key: "j".repeat(32) } } }, port),
  ]);
  const { admin, nodeId } = site.relays[0];
  const { Entries } = (await request(`${admin}/status/gossip/nodes/${nodeId}`)).json();
  [, , policyId] = Entries.find(({ key }) => /\bguarded$/.test(key)).value.split(" ");
  const last = await open("last");
  tunnels.push(last);
  await site.answers("last", [200, 200], { headers: pass });
  await edge.stop();
  await site.linked(0);
});
afterAll(async () => {
  await Promise.all(tunnels?.map((tunnel) => tunnel.close()) ?? []);
  await site?.stop();
  service.close();
});

test("an endpoint named by header runs its own policies, whatever the Host", async () => {
  for (const name of ["guarded", "GUARDED", `guarded.${domain}`])
    expect(await site.statuses("front", named(name)), name).toEqual([401, 401]);
  expect(await site.statuses("front", named("guarded", login))).toEqual([200, 200]);
  expect(await site.statuses("front", named("office"))).toEqual([403, 403]);
  expect(await site.statuses("front", { ...named("office"), localAddress: "127.0.0.9" })).toEqual([200, 200]);
  expect(await site.statuses("front", named("certified"))).toEqual([403, 403]);
  const { cert, key } = staff.issue("ann");
  expect(await site.statuses("certified", { headers: pass, cert, key })).toEqual([200, 200]);
});

test("an open endpoint cannot borrow the Host of a guarded one", async () => {
  for (const relay of [0, 1]) {
    for (const [owner, shown] of [
      ["guarded", "front"],
      ["office", "front"],
      ["last", "last"],
    ]) {
      const { headers } = (await site.get(relay, owner, named("front"))).json();
      expect([headers.host, headers["x-forwarded-host"]]).toEqual([
        `${shown}.${domain}`,
        `${shown}.${domain}`,
      ]);
    }
  }
});

test("a raw dial runs the agent's policy and the API's, and reaches no HTTP service", async () => {
  expect(await dials("raw")).toEqual([101, 101]);
  expect(await dials("guarded-raw")).toEqual([401, 401]);
  expect(await dials("office-raw")).toEqual([403, 403]);
  expect(await dials("office-raw", { localAddress: "127.0.0.9" })).toEqual([101, 101]);
  expect(await dials("guarded", { headers: { ...pass, ...login } })).not.toContain(101);
  expect(await dials("raw", { origin: "https://page.example" })).not.toContain(101);
});

test("proxy.auth covers requests and dials, at the relay with the tunnel and at the other", async () => {
  const narrow = { "x-piko-authorization": `Bearer ${await sign({ piko: { endpoints: ["front"] } })}` };
  expect(await site.statuses("front")).toEqual([401, 401]);
  expect(await site.statuses("front", { headers: { "x-culvert-forwarded": "true" } })).toEqual([401, 401]);
  expect(await site.statuses("front", { headers: narrow })).toEqual([200, 200]);
  expect(await site.statuses("front", named("last", narrow))).toEqual([401, 401]);
  expect(await dials("raw", { headers: {} })).toEqual([401, 401]);
  expect(await dials("raw", { headers: narrow })).toEqual([401, 401]);
});

test("an agent's policy is given only to a call that a relay signed for that, and sealed", async () => {
  const facts = { hop: "policy", method: "GET", target: policyPath, endpoint: "guarded", policyId };
  const ask = (signature) =>
    request(site.relays[0].proxy + policyPath, { headers: signature ? { [hopHeader]: signature } : {} });
  const refused = [
    undefined,
    signHop(facts, "a secret of some other cluster"),
    signHop(facts, edgeSecret, Date.now() - 120_000),
    ...["edge", "peer", "link", "ingress"].map((hop) => signHop({ ...facts, hop }, edgeSecret)),
  ];
  for (const signature of refused)
    expect((await ask(signature)).json().code).toBe("ERR_CULVERT_BAD_SIGNATURE");
  const { text } = await ask(signHop(facts, edgeSecret));
  expect(text).not.toContain("password-1");
  expect(JSON.stringify(await new Sealer([edgeSecret], "relay.policy").open(text))).toContain("password-1");
  // At a public port the path is the service's.
  for (const relay of [0, 1]) {
    const headers = { ...pass, [hopHeader]: signHop(facts, edgeSecret) };
    expect((await site.get(relay, "front", { path: policyPath, headers })).json().url).toBe(policyPath);
  }
});
