import { execFileSync } from "node:child_process";
import { once } from "node:events";
import net from "node:net";
import { exportJWK, exportSPKI, generateKeyPair, SignJWT } from "jose";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { echo, openRequest, request, startService } from "../harness/http.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { basic, configure, create, openSocket, outcome, requestWithFacts, selfSigned } from "./edge.ts";

let stack, service;
const seen = [];
const get = (endpoint, headers, target) => request(stack.url(endpoint, target), { headers });
const hmacKey = new TextEncoder().encode("a shared key");
const bearer = async (claims, key = hmacKey, alg = "HS256") => ({
  authorization: `Bearer ${await new SignJWT(claims).setProtectedHeader({ alg }).sign(key)}`,
});

beforeAll(async () => {
  service = await startService((incoming, response) => {
    seen.push(incoming.headers.host.split(".")[0]);
    if (incoming.url === "/fail") response.statusCode = 500;
    return echo(incoming, response);
  });
  stack = await startStack();
});
afterAll(async () => {
  service.close();
  await stack?.stop();
});

describe.concurrent("guards", () => {
  test("basic auth admits each of its users and nobody else", async () => {
    await stack.agent("basic", service.port, [
      "--basic-auth",
      "ann:pass:word,1",
      "--basic-auth",
      "zoë:contraseña",
    ]);
    const refused = await get("basic");
    expect(outcome(refused)).toBe("401 BASIC_AUTH_REQUIRED");
    expect(refused.headers["www-authenticate"]).toBe('Basic realm="Culvert", charset="UTF-8"');
    for (const wrong of [
      basic("ann:contraseña"),
      basic("ann:"),
      basic("Ann:pass:word,1"),
      { authorization: "Basic !" },
    ]) {
      expect((await get("basic", wrong)).status).toBe(401);
    }
    expect((await request(stack.url("basic"), { method: "OPTIONS" })).status).toBe(401);
    expect(seen).not.toContain("basic");
    for (const right of ["ann:pass:word,1", "zoë:contraseña"])
      expect((await get("basic", basic(right))).status).toBe(200);
    // The header that was last accepted is remembered, and nothing like it.
    const { authorization } = basic("zoë:contraseña");
    for (const near of [
      authorization.slice(0, -4),
      `${authorization}AAAA`,
      authorization.padEnd(999, "A"),
      "",
    ])
      expect((await get("basic", { authorization: near })).status).toBe(401);
  });

  test("IP rules judge the connection's address, whatever the client claims", async () => {
    const flags = ["--cidr-allow", "192.0.2.0/24,2001:db8::/32,127.0.0.2", "--cidr-deny", "192.0.2.9"];
    await stack.agent("ip", service.port, flags);
    const claims = Object.fromEntries(
      ["x-forwarded-for", "cf-connecting-ip", "x-real-ip", "true-client-ip"].map((name) => [
        name,
        "192.0.2.1",
      ]),
    );
    expect(outcome(await get("ip", claims))).toBe("403 IP_NOT_ALLOWED");
    // Only Linux answers on all of 127.0.0.0/8.
    if (process.platform === "linux") {
      expect((await request(stack.url("ip"), { localAddress: "127.0.0.2" })).status).toBe(200);
    }
    const from = async (clientIp) => (await requestWithFacts(stack, "ip", { clientIp })).status;
    const addresses = ["192.0.2.1", "::ffff:192.0.2.1", "2001:db8::1", "::ffff:192.0.2.9", "2001:db9::1", ""];
    expect(await Promise.all(addresses.map(from))).toEqual([200, 200, 200, 403, 403, 403]);
  });

  test("JWT follows Piko: both headers, expiry, audience and endpoint claims", async () => {
    const pair = await generateKeyPair("ES256");
    const keys = [
      "--jwt-hmac-secret-key",
      "a shared key",
      `--jwt-ecdsa-public-key=${await exportSPKI(pair.publicKey)}`,
    ];
    await stack.agent("jwt", service.port, [...keys, "--jwt-audience", "us"]);
    const error = async (headers) => (await get("jwt", headers)).json().error;
    expect(await error({})).toBe("missing authorization");
    expect(await error(await bearer({ aud: "us" }, new Uint8Array(32)))).toBe("invalid token");
    expect(await error(await bearer({ aud: "them" }))).toBe("invalid token");
    expect(await error(await bearer({ aud: "us", exp: 1 }))).toBe("expired token");
    expect(await error(await bearer({ aud: "us", piko: { endpoints: ["other"] } }))).toBe(
      "endpoint not permitted",
    );
    expect(seen).not.toContain("jwt");
    expect((await get("jwt", await bearer({ aud: "us" }, pair.privateKey, "ES256"))).status).toBe(200);
    const { authorization } = await bearer({ aud: "us", piko: { endpoints: ["jwt"] } });
    const reply = await get("jwt", { "x-piko-authorization": authorization, authorization: "Basic own" });
    expect(reply.json().headers.authorization).toBe("Basic own");
  });

  test("JWT keys can come from a key set, also for requests that arrive together", async ({
    onTestFinished,
  }) => {
    const pair = await generateKeyPair("RS256");
    const keySet = JSON.stringify({ keys: [await exportJWK(pair.publicKey)] });
    const issuer = await startService((_, response) => response.end(keySet));
    onTestFinished(issuer.close);
    await stack.agent("jwks", service.port, ["--jwt-jwks-endpoint", `${issuer.url}/keys`]);
    const good = await bearer({}, pair.privateKey, "RS256");
    const replies = await Promise.all(
      [good, good, good, await bearer({})].map((headers) => get("jwks", headers)),
    );
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 200, 401]);
  });

  test("a rate limit counts each client, and an IPv6 /64 as one", async () => {
    await stack.agent("rate", service.port, ["--rate-limit", "3", "--rate-limit-window", "1h"]);
    const burst = await Promise.all(Array.from({ length: 6 }, () => get("rate")));
    expect(burst.map(outcome).sort()).toEqual([
      ...Array(3).fill("200"),
      ...Array(3).fill("429 RATE_LIMITED"),
    ]);
    expect(Number(burst.find(({ status }) => status === 429).headers["retry-after"])).toBeGreaterThan(3000);
    const statuses = [];
    for (const clientIp of ["2001:db8::1", "2001:db8::2", "2001:db8::3", "2001:db8::4", "2001:db8:0:1::1"]) {
      statuses.push((await requestWithFacts(stack, "rate", { clientIp })).status);
    }
    expect(statuses).toEqual([200, 200, 200, 429, 200]);
  });

  test("a rate limit can count by a header", async () => {
    await stack.agent("keyed", service.port, [
      "--rate-limit",
      "1",
      "--rate-limit-window",
      "1h",
      "--rate-limit-key",
      "header:X-Key",
    ]);
    const statuses = [];
    for (const key of ["a", "b", "a"]) statuses.push((await get("keyed", { "x-key": key })).status);
    expect(statuses).toEqual([200, 200, 429]);
  });

  test("an open circuit shields the service", async () => {
    await stack.agent("open", service.port, ["--circuit-breaker", "0.5"]);
    // Failures count only within a window of 10 s, so a slow machine may need more than the 20 that trip it.
    const replies = [];
    const refused = await until(async () => {
      replies.push(...(await Promise.all(Array.from({ length: 10 }, () => get("open", {}, "/fail")))));
      return replies.find(({ status }) => status !== 500);
    });
    expect(outcome(refused)).toBe("503 CIRCUIT_OPEN");
    expect(Number(refused.headers["retry-after"])).toBeLessThanOrEqual(10);
    const failures = replies.filter(({ status }) => status === 500).length;
    expect(failures).toBeGreaterThanOrEqual(20);
    expect(seen.filter((name) => name === "open")).toHaveLength(failures);
  });

  test("clients that hang up cannot open a circuit", async () => {
    await configure(stack, "hangup", {
      circuit_breaker: { volume_threshold: 1, error_threshold_percentage: 0.01 },
    });
    const waiting = await startService((incoming, response) => incoming.url === "/" && response.end());
    await stack.agent("hangup", waiting.port);
    for (const method of ["GET", "POST"]) {
      const outgoing = openRequest(stack.url("hangup", "/wait"), { method }).on("error", () => {});
      if (method === "POST") outgoing.write("part");
      else outgoing.end();
      const [, response] = await once(waiting.server, "request");
      outgoing.destroy();
      await once(response, "close");
      expect(outcome(await get("hangup")), method).toBe("200");
    }
    waiting.close();
  });

  test("a circuit closes after a trial succeeds", async () => {
    await configure(stack, "heal", {
      circuit_breaker: { volume_threshold: 1, tripped_duration: 1 },
      response_headers: { add: { circuit: "${.circuit_breaker.decision}" } },
    });
    await stack.agent("heal", service.port);
    await get("heal", {}, "/fail");
    const decision = async () => (await get("heal")).headers.circuit;
    await until(async () => (await decision()) === "allow_while_open");
    expect(await decision()).toBe("allow");
  });

  test("a client certificate must come from the endpoint's own authority", async () => {
    const { certificate } = selfSigned();
    const { id } = await create(stack, "/certificate_authorities", { ca_pem: certificate });
    await configure(stack, "mtls", {
      mutual_tls: { certificate_authority_ids: [id] },
      https: { min_tls_version: "1.3" },
    });
    await stack.agent("mtls", service.port);
    const present = (verifiedBy, version = "TLSv1.3") => {
      const clientCertificate = verifiedBy && {
        commonName: "ann\r\nx: y",
        subject: "",
        issuer: "",
        serialNumber: "1",
        verifiedBy,
      };
      return requestWithFacts(
        stack,
        "mtls",
        { tls: { version, cipherSuite: "", clientCertificate } },
        { "x-tls-client-cn": "root" },
      );
    };
    for (const reply of [
      await get("mtls"),
      await present(),
      await present({ authorityIds: ["ca_other"] }),
      await present({ platformIssuerKeyId: "" }),
    ]) {
      expect(outcome(reply)).toBe("403 CLIENT_CERTIFICATE_REQUIRED");
    }
    expect(outcome(await present({ authorityIds: [id] }, "TLSv1.2"))).toBe("403 TLS_TOO_OLD");
    expect((await present({ authorityIds: [id] })).json().headers["x-tls-client-cn"]).toBe("ann%0D%0Ax: y");
    const printed = execFileSync("openssl", ["x509", "-noout", "-ext", "subjectKeyIdentifier"], {
      input: certificate,
    });
    const platformIssuerKeyId = /(\w\w:){19}\w\w/.exec(printed)[0].replaceAll(":", "");
    expect((await present({ platformIssuerKeyId })).status).toBe(200);
  });

  test("a raw dial passes the IP rules, JWT and rate limit of a TCP endpoint", async ({ onTestFinished }) => {
    const tcp = net
      .createServer((socket) => socket.on("error", () => {}).pipe(socket))
      .listen(0, "127.0.0.1");
    await once(tcp, "listening");
    onTestFinished(() => void tcp.close());
    const flags = ["--jwt-hmac-secret-key", "a shared key", "--rate-limit", "2", "--rate-limit-window", "1h"];
    await Promise.all([
      stack.agent("tcp", tcp.address().port, flags, { protocol: "tcp" }),
      stack.agent("tcp-ip", tcp.address().port, ["--cidr-deny", "127.0.0.0/8"], { protocol: "tcp" }),
    ]);
    const dial = (endpoint, headers) => openSocket(`${stack.edge}/_piko/v1/tcp/${endpoint}`, headers);
    expect((await dial("tcp-ip")).refused).toBe("403 IP_NOT_ALLOWED");
    expect((await dial("tcp")).refused).toBe("401 MISSING_AUTHORIZATION");
    const { socket } = await dial("tcp", await bearer({}));
    socket.send(Buffer.from("ping"));
    expect(String((await once(socket, "message"))[0])).toBe("ping");
    socket.terminate();
    expect((await dial("tcp", await bearer({}))).refused).toBe("429 RATE_LIMITED");
  });

  test("the operator's variables demand a JWT on every endpoint", async ({ onTestFinished }) => {
    const pair = await generateKeyPair("RS256");
    const guarded = await startStack({
      env: { CULVERT_PROXY_AUTH_RSA_PUBLIC_KEY: await exportSPKI(pair.publicKey) },
    });
    onTestFinished(guarded.stop);
    await guarded.agent("plain", service.port);
    expect(outcome(await request(guarded.url("plain")))).toBe("401 MISSING_AUTHORIZATION");
    expect(
      (await request(guarded.url("plain"), { headers: await bearer({}, pair.privateKey, "RS256") })).status,
    ).toBe(200);
  });
});
