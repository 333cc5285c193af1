import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { SignJWT } from "jose";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { dial } from "../../relay/agent/sdk.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { echo, freePort, request, startService } from "../harness/http.ts";
import { runCulvert, tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTcp } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";
import { metric, openTunnel, untilKnown } from "./scripted-agent.ts";

function jwt(key, claims = {}) {
  return new SignJWT(claims).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(key));
}
const bearer = async (key, claims) => ({ authorization: `Bearer ${await jwt(key, claims)}` });
const asTenant = async (id, key, claims) => ({ ...(await bearer(key, claims)), "x-piko-tenant-id": id });
const disposition = Buffer.from('attachment; filename="é à"').toString("latin1");
let holder, other, service, client, agent;

beforeAll(async () => {
  service = await startService((incoming, response) => {
    if (incoming.url !== "/bytes") return echo(incoming, response);
    incoming.socket.write(
      `HTTP/1.1 200 OK\r\nContent-Length: 2\r\nContent-Disposition: ${disposition}\r\n\r\n`,
      "latin1",
    );
    service.finish = () => incoming.socket.end("ok");
  });
  const file = join(tempFolder(), "relay.yaml");
  writeFileSync(
    file,
    `proxy:
  auth: {hmac_secret_key: clients}
  http: {max_header_bytes: 20000}
  access_log: {request_headers: {block_list: [X-Quiet]}}
upstream:
  tenants:
    - {id: a, auth: {hmac_secret_key: key-a}}
    - {id: b, auth: {hmac_secret_key: key-b, disable_disconnect_on_expiry: true}}
`,
  );
  holder = await startRelay(["--config.path", file]);
  other = await startRelay(["--config.path", file], { join: holder });
  client = await bearer("clients");
  agent = { headers: await asTenant("a", "key-a") };
  await openTunnel(holder, "app", service.port, agent);
  await untilKnown(other, "app", 1);
});
afterAll(() => Promise.all([holder.stop(), other.stop(), service.close()]));

function rawExchange(relay, bytes) {
  const socket = connectTcp(Number(new URL(relay.proxy).port), "127.0.0.1");
  socket.write(bytes);
  return text(socket);
}

describe.concurrent("the proxy port", () => {
  test("refuses with Piko's words, whatever marker is forged", async () => {
    const forged = { "x-piko-forward": "true", "x-culvert-forwarded": "1", "x-culvert-hop": "1.1.e30.AA" };
    const cases = [
      [forged, "missing authorization"],
      [{ authorization: "Basic eDp5" }, "unsupported auth type"],
      [await bearer("key-a"), "invalid token"],
      [await bearer("clients", { exp: 1 }), "expired token"],
      [await bearer("clients", { piko: { endpoints: ["else"] } }), "endpoint not permitted"],
    ];
    for (const [headers, error] of cases) {
      expect((await holder.request("app", "/", { headers })).json()).toMatchObject({ status: 401, error });
    }
    expect((await request(holder.proxy, { headers: client })).json().error).toBe("missing endpoint id");
  });

  test("forwards with no cluster secret, and a service sees nothing internal or forged", async () => {
    const headers = {
      ...{
        host: "APP.example.test",
        "x-piko-authorization": client.authorization,
        authorization: "Basic eDp5",
      },
      ...{
        "x-culvert-x": "1",
        "ngrok-auth-user-id": "1",
        Ngrok_Auth_User_Id: "1",
        "x-forwarded-host": "forged",
      },
    };
    expect((await request(other.proxy, { headers })).json().headers).toEqual({
      host: "APP.example.test",
      authorization: "Basic eDp5",
      "x-forwarded-for": "127.0.0.1, 127.0.0.1",
      "x-forwarded-host": "APP.example.test",
      "x-forwarded-proto": "http",
    });
  });

  test("carries TCP across relays, with a token and half-close", async () => {
    const shout = async (stream) => {
      stream.accept();
      let heard = "";
      stream.on("data", (chunk) => (heard += chunk)).on("end", () => stream.end(heard.toUpperCase()));
    };
    await openTunnel(holder, "tcp", shout, { ...agent, hello: { protocol: "tcp" } });
    await untilKnown(other, "tcp", 1);
    await expect(dial("tcp", { url: other.proxy })).rejects.toThrow(/missing authorization/);
    const stream = await dial("tcp", { url: other.proxy, token: await jwt("clients") });
    expect(await text(stream.end("hello"))).toBe("HELLO");
  });

  test("serves pipelined, absolute and h2c-offering requests as plain HTTP", async () => {
    const auth = `Authorization: ${client.authorization}\r\n`;
    const h2c = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AA\r\n";
    const framed = "Connection: close, Content-Length\r\nContent-Length: 3\r\n\r\ntwo";
    const pipelined = await rawExchange(
      holder,
      `GET http://app.test/one HTTP/1.1\r\nHost: x\r\n${auth}\r\nPOST / HTTP/1.1\r\nHost: app.test\r\n${auth}${framed}`,
    );
    expect(pipelined).toMatch(/"url":"\/one".*"body":"two"/s);
    const offer = `POST / HTTP/1.1\r\nHost: app.test\r\n${auth}${h2c}Connection: close\r\nContent-Length: 2\r\n\r\nhi`;
    expect(await rawExchange(holder, offer)).toMatch(/^HTTP\/1.1 200.*"body":"hi"/s);
  });

  test("passes non-ASCII header bytes on unchanged, ahead of the body", async () => {
    const response = await fetch(`${other.proxy}/bytes`, {
      headers: { ...client, "x-piko-endpoint": "app" },
    });
    expect(response.headers.get("content-disposition")).toBe(disposition);
    service.finish();
    expect(await response.text()).toBe("ok");
  });

  test("refuses headers that are too large or too slow", async () => {
    expect((await holder.request("app", "/", { headers: { big: "x".repeat(30_000) } })).status).toBe(431);
    const hasty = await startRelay(["--proxy.http.read-header-timeout", "1s"]);
    expect(await rawExchange(hasty, "GET / HTTP/1.1\r\n")).toContain("ERR_CULVERT_REQUEST_TIMEOUT");
    await hasty.stop();
  });

  test("logs and counts a request, without its secrets", async () => {
    const headers = { ...client, cookie: "hush", "x-quiet": "hush", "x-loud": "1" };
    await holder.request("app", "/logged?hush", { method: "PROPFIND", headers });
    const [line] = await holder.process.waitFor(/^.*"\/logged".*\n/m);
    expect(JSON.parse(line).request).toMatchObject({ status: 200, request_headers: { "X-Loud": ["1"] } });
    expect(line).not.toMatch(/hush|Bearer/);
    expect(await metric(holder, "piko_proxy_requests_total", 'method="PROPFIND",status="200"')).toBe(1);
    expect(
      await metric(holder, "piko_proxy_request_latency_seconds_bucket", 'PROPFIND",status="200",le="+Inf"'),
    ).toBe(1);
    expect(await metric(holder, "piko_upstreams_connected_upstreams")).toBeGreaterThan(0);
  });
});

describe.concurrent("the upstream port", () => {
  test("checks the tenant, its key and the endpoint claim", async () => {
    const cases = [
      [{}, "missing authorization"],
      [await bearer("key-a"), "unknown tenant"],
      [await asTenant("b", "key-a"), "invalid token"],
      [await asTenant("a", "key-a", { piko: { endpoints: ["else"] } }), "endpoint not permitted"],
    ];
    for (const [headers, error] of cases) {
      await expect(openTunnel(holder, "x", 1, { piko: true, headers })).rejects.toMatchObject({
        status: 401,
        error,
      });
    }
  });

  test("ends a tunnel when its token expires, unless told not to", async () => {
    const exp = Math.ceil(Date.now() / 1000) + 4;
    const [kept, ended, distant] = await Promise.all([
      openTunnel(holder, "kept", 1, { headers: await asTenant("b", "key-b", { exp: exp - 1 }) }),
      openTunnel(holder, "ended", 1, { headers: await asTenant("a", "key-a", { exp }) }),
      openTunnel(holder, "distant", 1, { headers: await asTenant("a", "key-a", { exp: exp * 2 }) }),
    ]);
    await ended.closeCode;
    expect(ended.messages.at(-1).error.error).toBe("expired token");
    expect([kept.tunnel.closed, distant.tunnel.closed]).toEqual([false, false]);
  });

  test("refuses a policy that no edge would run", async () => {
    const opening = openTunnel(holder, "x", 1, { ...agent, hello: { policy: { compression: true } } });
    await expect(opening).rejects.toMatchObject({ code: "ERR_CULVERT_POLICY_NEEDS_EDGE" });
  });
});

describe.concurrent("at start", () => {
  test("TLS with client certificates guards both ports and the hop between relays", async () => {
    const authority = makeAuthority();
    const own = authority.issue("relay.test", "DNS:relay.test");
    const pair = (prefix) => [`--${prefix}.cert`, own.certPath, `--${prefix}.key`, own.keyPath];
    const flags = [
      ...["proxy", "upstream"].flatMap((port) => [
        ...pair(`${port}.tls`),
        `--${port}.tls.client-cas`,
        authority.certPath,
      ]),
      ...pair("proxy.tls.client"),
      ...["--proxy.tls.client.root-cas", authority.certPath, "--proxy.tls.client.server-name", "relay.test"],
    ];
    const first = await startRelay(flags, { scheme: "https" });
    const second = await startRelay(flags, { scheme: "https", join: first });
    const anonymous = { ca: authority.cert, servername: "relay.test" };
    const tls = { ...anonymous, cert: own.cert, key: own.key };
    await expect(openTunnel(first, "app", service.port, { tls: anonymous })).rejects.toThrow();
    await openTunnel(first, "app", service.port, { tls });
    await expect(openTunnel(first, "a,b", 1, { tls })).rejects.toMatchObject({ status: 400 });
    await expect(first.request("app", "/", anonymous)).rejects.toThrow();
    await until(
      async () => (await second.request("app", "/", tls)).json().headers["x-forwarded-proto"] === "https",
    );
    await Promise.all([first.stop(), second.stop()]);
  });

  test("with an edge, a tunnel needs a token that can be checked", async () => {
    const edge = ["--edge.url", `http://127.0.0.1:${await freePort()}`, "--edge.secret", "e".repeat(32)];
    const relay = await startRelay(edge);
    await expect(openTunnel(relay, "x", 1)).rejects.toMatchObject({ error: "missing authorization" });
    const unchecked = openTunnel(relay, "x", 1, { headers: { authorization: "Bearer any" } });
    await expect(unchecked).rejects.toMatchObject({ code: "ERR_CULVERT_EDGE_UNAVAILABLE" });
    await relay.stop();
  });

  test("a relay with no keys warns, and holds no more tunnels than its limit", async () => {
    const relay = await startRelay(["--upstream.max-tunnels", "1"]);
    expect(relay.process.stderr).toMatch(/"warn".*with no token/);
    await openTunnel(relay, "one", 1);
    await expect(openTunnel(relay, "two", 1, { piko: true })).rejects.toMatchObject({ status: 503 });
    await relay.stop();
  });

  test("a taken port or a bad key is named", async () => {
    const taken = await runCulvert(["relay", "--proxy.bind-addr", holder.addresses.proxy]);
    expect(taken).toMatchObject({ code: 1, stderr: expect.stringMatching(/proxy.bind_addr .* in use/) });
    const bad = await runCulvert(["relay", "--upstream.auth.rsa-public-key", "key.pem"]);
    expect(bad).toMatchObject({ code: 1, stderr: expect.stringContaining("upstream.auth.rsa_public_key") });
  });
});
