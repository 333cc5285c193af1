import { once } from "node:events";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { signHop } from "../../shared/hop.ts";
import { echo, request, startService } from "../harness/http.ts";
import { connectTcp, connectWebSocket } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { openSocket } from "../modules/edge.ts";
import { openTunnel, untilKnown } from "./scripted-agent.ts";

const clusterSecret = "c".repeat(32);
const previousSecret = "p".repeat(32);
let stack, holder, other, service;

beforeAll(async () => {
  service = await startService((incoming, response) => {
    response.setHeader("x-culvert-unseen", "1");
    if (incoming.url === "/521") response.statusCode = 521;
    echo(incoming, response);
  });
  const relayArgs = ["--cluster.secret", clusterSecret, "--edge.previous-secret", previousSecret];
  stack = await startStack({ relays: 2, relayArgs });
  [holder, other] = stack.relays;
  await openTunnel(holder, "app", service.port);
  await openTunnel(holder, "guarded", service.port, { hello: { policy: { compression: true } } });
  await openTunnel(holder, "db", (stream) => stream.end("greeting"), { hello: { protocol: "tcp" } });
  await untilKnown(other, "db", 1);
});
afterAll(() => Promise.all([stack.stop(), service.close()]));

function hop(facts, secret = previousSecret, nowMs = Date.now()) {
  const all = { hop: "edge", method: "GET", target: "/", endpoint: "app", clientIp: "192.0.2.1", ...facts };
  return { "x-culvert-hop": signHop(all, secret, nowMs) };
}

const send = (relay, headers, options) => request(relay.proxy, { headers, ...options });

async function dial(relay, headers) {
  const webSocket = connectWebSocket(relay.proxy.replace("http", "ws"), { headers });
  const refused = once(webSocket, "unexpected-response").then(([, reply]) => text(reply));
  return `${await Promise.race([once(webSocket, "message").then(([data]) => data), refused])}`;
}

describe.concurrent("with an edge, the proxy port", () => {
  test.for([
    ["no signature", () => ({ "x-piko-endpoint": "app" })],
    [
      "only a forward marker",
      () => ({ "x-piko-endpoint": "app", "x-piko-forward": "true", "x-culvert-forwarded": "1" }),
    ],
    ["another secret", () => hop({}, "x".repeat(32))],
    ["an old signature", () => hop({}, previousSecret, Date.now() - 120_000)],
    ["another method", () => hop({ method: "DELETE" })],
    ["a signature meant for the edge", () => hop({ hop: "ingress" })],
    ["the cluster's secret in the edge's name", () => hop({}, clusterSecret)],
    ["the edge's secret in a relay's name", () => hop({ hop: "peer" })],
  ])("refuses %s", async ([, headers]) => {
    expect((await send(holder, headers())).json().code).toBe("ERR_CULVERT_BAD_SIGNATURE");
  });

  test.for([0, 1])("takes the request from the signed facts alone (relay %i)", async (index) => {
    const facts = {
      target: "/_piko/v1/tcp/db?a=%2F",
      host: "inner",
      clientHost: "outer.test",
      scheme: "https",
    };
    const restore = { "accept-encoding": "", "x-forwarded-proto": "pinned" };
    const headers = {
      ...hop({ ...facts, restore, sentAs: "POST" }),
      ...{ "x-piko-endpoint": "guarded", "x-forwarded-for": "10.0.0.1", "accept-encoding": "br" },
      ...{ "cf-ray": "1", "cdn-loop": "cloudflare", "x-real-ip": "10.0.0.1", "ngrok-auth-user-id": "7" },
    };
    const reply = await send(stack.relays[index], headers, { method: "POST", body: "hi" });
    expect(reply.json()).toEqual({
      method: "GET",
      url: facts.target,
      body: "hi",
      headers: {
        host: "inner",
        "content-length": "2",
        "ngrok-auth-user-id": "7",
        "x-forwarded-for": "192.0.2.1",
        "x-forwarded-host": "outer.test",
        "x-forwarded-proto": "pinned",
      },
    });
    expect(reply.headers["x-culvert-unseen"]).toBeUndefined();
  });

  test("refuses facts that would break out of the request's head", async () => {
    for (const facts of [{ target: "/ x" }, { host: "a\r\nb: c" }, { restore: { "content-length": "9" } }]) {
      expect((await send(holder, hop(facts))).status).toBe(400);
    }
  });

  test.for([0, 1])(
    "hands nothing to an upstream whose policy the edge did not run (relay %i)",
    async (index) => {
      const { headers } = await send(stack.relays[index], hop({ endpoint: "GUARDED" }));
      expect(headers).toMatchObject({
        "x-culvert-error": "ERR_CULVERT_STALE_ROUTE",
        "x-culvert-unseen": "1",
      });
    },
  );

  test("nor to one whose policy another relay did not name", async () => {
    const reply = await send(holder, hop({ hop: "peer", endpoint: "guarded" }, clusterSecret));
    expect(reply.json().code).toBe("ERR_CULVERT_STALE_ROUTE");
  });

  test("never forwards what another relay forwarded", async () => {
    const headers = hop({ hop: "peer" }, clusterSecret);
    expect((await send(holder, headers)).status).toBe(200);
    expect((await send(other, headers)).json().code).toBe("ERR_CULVERT_NO_UPSTREAM");
  });

  test("keeps the edge's request on this relay when it can", async () => {
    const [here, there] = await Promise.all(
      stack.relays.map((relay) => openTunnel(relay, "both", service.port)),
    );
    await untilKnown(holder, "both", 2);
    for (let n = 0; n < 4; n++) await send(holder, hop({ endpoint: "both" }));
    expect([here.streams > 0, there.streams]).toEqual([true, 0]);
  });

  test.for([0, 1])("dials a TCP endpoint raw, but not an HTTP one (relay %i)", async (index) => {
    expect(await dial(stack.relays[index], hop({ raw: true, endpoint: "db" }))).toBe("greeting");
    const { refused } = await openSocket(stack.relays[index].proxy, hop({ raw: true }));
    expect(refused).toBe("403 WRONG_PROTOCOL");
  });

  test("tells the edge its timing, and that a 521 is the service's own", async () => {
    const { headers } = await send(other, hop({ timing: true, target: "/521" }));
    expect(headers["x-culvert-timing"]).toMatch(/^[\d.]+,[01]$/);
    expect(headers["x-culvert-status"]).toBe("521");
  });

  test("answers what is not HTTP with a coded error", async () => {
    const socket = connectTcp(Number(new URL(holder.proxy).port), "127.0.0.1");
    socket.write("nonsense\r\n\r\n");
    expect(await text(socket)).toMatch(/^HTTP\/1.1 400 .*ERR_CULVERT_BAD_REQUEST/s);
  });
});

describe.concurrent("a second upstream", () => {
  test.for([
    ["no policy", "guarded", {}],
    ["Piko's agent on a guarded endpoint", "guarded", { piko: true }],
    ["another protocol", "db", {}],
  ])("is refused: %s", async ([, endpoint, options]) => {
    const refusal = { code: "ERR_CULVERT_POLICY_CONFLICT", status: 409 };
    await expect(openTunnel(holder, endpoint, service.port, options)).rejects.toMatchObject(refusal);
  });

  test("on another relay needs the same policy too", async () => {
    await expect(openTunnel(other, "guarded", service.port).then(() => "served")).rejects.toMatchObject({
      code: "ERR_CULVERT_POLICY_CONFLICT",
    });
  });

  test("may be Piko's agent where there is no policy", async () => {
    await openTunnel(holder, "mixed", service.port);
    await openTunnel(holder, "MIXED", service.port, { piko: true });
    await untilKnown(holder, "mixed", 2);
  });

  test.for([
    [{ protocol: "udp" }, "protocol"],
    [{ policy: { compresion: true } }, "compresion"],
    [{ protocol: "tcp", policy: { compression: true } }, "compression: works only on an HTTP endpoint"],
  ])("with the hello %j is told the field at fault", async ([hello, detail]) => {
    const refusal = { status: 400, detail: expect.stringContaining(detail) };
    await expect(openTunnel(holder, "bad", service.port, { hello })).rejects.toMatchObject(refusal);
  });
});
