import { join } from "node:path";
import { SignJWT } from "jose";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { forward } from "../../relay/agent/sdk.ts";
import { freePort, startService } from "../harness/http.ts";
import { startCulvert, tempFolder } from "../harness/process.ts";
import { until } from "../harness/wait.ts";
import { allowOnly, make, startShouter, talk } from "../ports/clients.ts";
import { makeKey, runSsh, startSsh } from "../ssh/client.ts";
import { deploy, domain, metricOf, mountDisk } from "./deployment.ts";

const jwtKey = "k".repeat(32);
const jwt = await new SignJWT({}).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(jwtKey));
const everywhere = { "x-piko-authorization": `Bearer ${jwt}` };
const headers = { ...everywhere, authorization: `Basic ${btoa("ann:password-1")}` };
const policy = { basic_auth: ["ann:password-1"] };
const outages = ["frozen", "killed", "restarting", "full"];
const [sshKey, strangeKey] = [makeKey(), makeKey()];
const disk = mountDisk();
const tunnels = [];
let site, edge, service, shouter, token, kioskToken, revokedToken, reserved, ephemeral;

async function open(relay, name, options = {}, port = service.port) {
  const settings = { url: site.relays[relay].upstream, token, policy, ...options };
  const tunnel = await forward(name, port, settings);
  tunnels.push(tunnel);
  return tunnel;
}
const openTcp = (name, remoteAddr) =>
  open(1, name, { protocol: "tcp", remoteAddr, policy: undefined }, shouter.port);
const refusalOf = (relay, name, options) =>
  open(relay, name, { connectTimeoutMs: 1, ...options }).then(
    () => "admitted",
    ({ code }) => code.replace("ERR_CULVERT_", ""),
  );
const portOf = (address) => Number(address.split(":").at(-1));
const served = (name) => site.answers(name, [200, 200], { headers });
const leftToEdge = () =>
  Promise.all(
    site.relays.map((relay) => metricOf(relay, 'culvert_front_door_requests_total{decided_by="edge"}')),
  );

beforeAll(async () => {
  [service, shouter] = await Promise.all([startService(), startShouter()]);
  const [first, second] = [await freePort(), await freePort()];
  site = await deploy({
    state: disk?.state,
    env: {
      CULVERT_PROXY_AUTH_HMAC_SECRET_KEY: jwtKey,
      CULVERT_TCP_PORTS: `${first}-${first}`,
      CULVERT_TCP_EPHEMERAL_PORTS: `${second}-${second}`,
    },
    relayArgs: ["--ssh.bind-addr", "127.0.0.1:0", "--ssh.host-key", join(tempFolder(), "host_key")],
  });
  edge = site.edge;
  ({ token } = await make(edge, "/credentials"));
  kioskToken = (await make(edge, "/credentials", { acl: ["bind:kiosk"] })).token;
  const revoked = await make(edge, "/credentials");
  revokedToken = revoked.token;
  await make(edge, "/ssh_credentials", { public_key: sshKey.line });
  reserved = (await make(edge, "/reserved_addrs")).addr;
  const { cert, key } = site.authority.issue("uploaded", "DNS:*.example.test");
  const certificate = await make(edge, "/tls_certificates", { certificate_pem: cert, private_key_pem: key });
  const configuration = await make(edge, "/endpoint_configurations", {
    type: "https",
    ip_policy: await allowOnly(edge, "127.0.0.1/32"),
    response_headers: { headers: { "x-from-api": "yes" } },
  });
  await make(edge, "/reserved_domains", {
    domain: "*.example.test",
    certificate_id: certificate.id,
    https_endpoint_configuration_id: configuration.id,
  });
  await (await open(0, "revoked", { token: revokedToken })).close();
  await edge.call("DELETE", `/credentials/${revoked.id}`);
  const earlier = await openTcp("earlier", "any");
  ephemeral = earlier.url;
  await earlier.close();
  // Each outage has names of its own, which nobody has visited.
  await Promise.all(outages.flatMap((name) => [open(0, name), open(1, `${name}.example.test`)]));
  await Promise.all([open(0, "last-0"), open(1, "last-1")]);
  await Promise.all([served("last-0"), served("last-1")]);
});
afterAll(async () => {
  await Promise.all(tunnels.map((tunnel) => tunnel.close()));
  await site?.stop();
  service.close();
  disk?.unmount();
});

/** No request may be left to the edge: that is what shows that none waited for it. */
async function expectServedAndGuarded(name) {
  const before = await leftToEdge();
  const custom = `${name}.example.test`;
  for (const host of [name, custom]) {
    expect(await site.statuses(host, { headers })).toEqual([200, 200]);
    expect(await site.statuses(host, { headers: everywhere })).toEqual([401, 401]);
    expect(await site.statuses(host, { headers: { authorization: headers.authorization } })).toEqual([
      401, 401,
    ]);
  }
  expect(await site.statuses(custom, { headers, localAddress: "127.0.0.9" })).toEqual([403, 403]);
  const reply = await site.get(0, custom, { headers, method: "POST", body: "sent" });
  expect([reply.headers["x-from-api"], reply.json().body]).toEqual(["yes", "sent"]);
  expect(await leftToEdge()).toEqual(before);
}

async function expectAgentsAdmitted(name) {
  const forwarding = ["-R", `ssh-${name}:80:127.0.0.1:${service.port}`];
  const ssh = startSsh(site.relays[0].addresses.ssh, sshKey, forwarding, ["http"]);
  const [web, ...tcp] = await Promise.all([
    open(1, `new-${name}`),
    openTcp("reserved", reserved),
    openTcp("earlier", "any"),
  ]);
  expect([web.url, ...tcp.map(({ url }) => url)]).toEqual([
    `https://new-${name}.${domain}`,
    `tcp://${reserved}`,
    ephemeral,
  ]);
  expect(await Promise.all([reserved, ephemeral].map((address) => talk(portOf(address))))).toEqual([
    "hello WORD",
    "hello WORD",
  ]);
  await Promise.all([served(`new-${name}`), served(`ssh-${name}`)]);
  await Promise.all([ssh.stop(), ...tcp.map((tunnel) => tunnel.close())]);
}

describe("with the edge frozen", () => {
  beforeAll(() => {
    edge.signal("SIGSTOP");
    return () => edge.signal("SIGCONT");
  });
  test("live tunnels serve from its first moment, and guards hold", () => expectServedAndGuarded("frozen"));
  test("agents get in", () => expectAgentsAdmitted("frozen"));
});

describe("with the edge killed", () => {
  beforeAll(() => edge.stop());
  test("live tunnels serve, and guards hold", () => expectServedAndGuarded("killed"));
  test("agents get in", () => expectAgentsAdmitted("killed"));

  test("wrong and revoked tokens, unknown keys, bind rules and new addresses are refused", async () => {
    const refusals = await Promise.all([
      refusalOf(0, "wrong", { token: `${token.slice(0, -4)}0000` }),
      refusalOf(0, "revoked", { token: revokedToken }),
      refusalOf(0, "not-the-kiosk", { token: kioskToken }),
      refusalOf(1, "kiosk", { token: kioskToken, protocol: "tcp", remoteAddr: reserved, policy: undefined }),
      refusalOf(1, "another", { protocol: "tcp", remoteAddr: "any", policy: undefined }),
      refusalOf(1, "another", {
        protocol: "tcp",
        remoteAddr: ephemeral.slice("tcp://".length),
        policy: undefined,
      }),
    ]);
    expect(refusals).toEqual(refusals.map(() => "EDGE_UNAVAILABLE"));
    await open(0, "kiosk", { token: kioskToken });
    const ssh = await runSsh(
      site.relays[0].addresses.ssh,
      strangeKey,
      ["-R", "strange:80:127.0.0.1:9"],
      ["http"],
    );
    expect(ssh.code).not.toBe(0);
    expect(ssh.output).not.toContain(`strange.${domain}`);
  });

  test("a second policy for a name is refused at the other relay, and the same one is not", async () => {
    const flags = ["--connect.url", site.relays[1].upstream, "--connect.token", token];
    const rival = startCulvert(["agent", "http", "killed", `${service.port}`, ...flags]);
    const seen = new Set();
    await until(async () => {
      for (const status of await site.statuses("killed", { headers: everywhere })) seen.add(status);
      return rival.output.includes("ERR_CULVERT_POLICY_CONFLICT");
    });
    await rival.stop();
    expect([...seen]).toEqual([401]);
    await open(1, "killed");
  });

  test("a relay restarts from its saved copy, and its agents come back", async () => {
    await site.startRelay(1);
    await Promise.all(["last-0", "last-1", "killed.example.test", "restarting.example.test"].map(served));
    await expectServedAndGuarded("killed");
    await expectAgentsAdmitted("restarted");
  });

  test("nothing fails while the edge starts again", async () => {
    let linked = false;
    const starting = edge
      .start()
      .then(() => site.linked())
      .finally(() => (linked = true));
    await until(async () => {
      await expectServedAndGuarded("restarting").catch((error) => expect.soft(error).toBeUndefined());
      return linked;
    });
    await starting;
    expect(await refusalOf(0, "revoked", { token: revokedToken })).toBe("UNKNOWN_CREDENTIAL");
  });
});

describe.skipIf(!disk)("with the edge's disk full", () => {
  beforeAll(async () => void (await disk.fill(edge)));
  test("live tunnels serve, and guards hold", () => expectServedAndGuarded("full"));
  test("agents get in", () => expectAgentsAdmitted("full"));
});
