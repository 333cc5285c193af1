import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { relayLimits } from "../../shared/limits/relay.ts";
import { freePort, openRequest, startService } from "../harness/http.ts";
import { startRelay } from "../harness/relay.ts";
import { tcpServer } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";
import { metric, openTunnel, untilKnown } from "./scripted-agent.ts";

// The wait outlasts any test, so a request that waits when it should not fails its test.
const flags = ["--cluster.secret", "s".repeat(32), "--proxy.retry-wait", "10m"];
const sha = (bytes) => createHash("sha256").update(bytes).digest("hex");
let near, far, hasty, digester;

beforeAll(async () => {
  const limits = [
    "--proxy.retry-wait",
    "300ms",
    "--proxy.timeout",
    "1s",
    "--proxy.http.read-timeout",
    "2s",
    "--proxy.http.write-timeout",
    "1s",
  ];
  [near, hasty] = await Promise.all([startRelay(flags), startRelay(limits)]);
  far = await startRelay(flags, { join: near });
  digester = await startService(async (request, response) => response.end(sha(await buffer(request))));
});
afterAll(() => Promise.all([near.stop(), far.stop(), hasty.stop(), digester.close()]));

async function counting(handler) {
  const seen = [];
  const service = await startService((request, response) => {
    seen.push(request.method);
    request.socket.requests = (request.socket.requests ?? 0) + 1;
    handler(request, response);
  });
  service.server.unref();
  return { ...service, seen };
}

describe.concurrent("balance", () => {
  test("10 and 2 upstreams get 5:1 from either relay", async () => {
    const [many, few] = await Promise.all([0, 1].map(() => counting((_, response) => response.end())));
    const tunnels = Array.from({ length: 12 }, (_, n) => (n < 10 ? [near, many] : [far, few]));
    await Promise.all(tunnels.map(([relay, service]) => openTunnel(relay, "weighed", service.port)));
    for (const relay of [near, far]) {
      await untilKnown(relay, "weighed", 12);
      for (let n = 0; n < 24; n++) await relay.request("weighed");
      expect([many.seen.splice(0).length, few.seen.splice(0).length]).toEqual([20, 4]);
    }
    expect(await metric(far, "piko_upstreams_remote_requests_total", near.nodeId)).toBeGreaterThanOrEqual(20);
  });

  test("a sick upstream leaves rotation, and returns", async () => {
    const agents = await Promise.all([0, 1].map(() => openTunnel(near, "health", digester.port)));
    agents[0].tunnel.sendControl({ type: "health", healthy: false });
    await untilKnown(near, "health", 1);
    for (let n = 0; n < 4; n++) await near.request("health");
    expect(agents[0].streams).toBe(0);
    agents[0].tunnel.sendControl({ type: "health", healthy: true });
    await until(async () => (await near.request("health")) && agents[0].streams > 0);
  });
});

describe.concurrent("a request that no service saw", () => {
  const bodies = { small: [100, {}], large: [3e6, {}], chunked: [3e6, { "transfer-encoding": "chunked" }] };
  for (const [kind, [size, headers]] of Object.entries(bodies)) {
    test.for(["here", "elsewhere"])(
      `a ${kind} POST is tried again when the dead service is %s`,
      async (where) => {
        const endpoint = `unseen-${kind}-${where}`;
        const dead = await openTunnel(where === "here" ? near : far, endpoint, await freePort());
        await openTunnel(where === "here" ? far : near, endpoint, digester.port);
        await untilKnown(near, endpoint, 2);
        for (let n = 0; n < 2; n++) {
          const body = randomBytes(size);
          expect((await near.request(endpoint, "/", { method: "POST", body, headers })).text).toBe(sha(body));
        }
        expect(dead.streams).toBeGreaterThan(0);
      },
    );
  }

  test("is tried again if the agent closes in good order without taking it", async () => {
    const agent = await openTunnel(near, "closing", async () => {
      agent.tunnel.close();
      await openTunnel(far, "closing", digester.port);
    });
    expect((await near.request("closing", "/", { method: "POST", body: "x" })).text).toBe(sha("x"));
  });

  test("fails at once when the only service is down, or the endpoint was never known", async () => {
    await openTunnel(far, "down", await freePort());
    await untilKnown(near, "down", 1);
    expect((await near.request("down")).json().error).toBe("upstream unreachable");
    expect((await near.request("never")).json().error).toBe("no available upstreams");
  });
});

describe.concurrent("a request that a service may have seen", () => {
  test.for(["near", "far"])("is sent again only if idempotent and kept (%s)", async (where) => {
    const endpoint = `seen-${where}`;
    const service = await counting((request) => request.resume().on("end", () => request.socket.destroy()));
    await Promise.all([0, 1].map(() => openTunnel(where === "near" ? near : far, endpoint, service.port)));
    await untilKnown(near, endpoint, 2);
    const sent = { POST: "x", PATCH: "x", PUT: Buffer.alloc(1e6), GET: undefined };
    for (const [method, body] of Object.entries(sent)) {
      expect((await near.request(endpoint, "/", { method, body })).status).toBe(502);
    }
    expect(service.seen).toEqual(["POST", "PATCH", "PUT", "GET", "GET"]);
  });

  test("a POST is not sent again when its tunnel dies unacknowledged", async () => {
    const service = await counting((_, response) => response.end());
    const dying = await openTunnel(near, "dying", async () => {
      await openTunnel(near, "dying", service.port);
      dying.tunnel.destroy();
    });
    expect((await near.request("dying", "/", { method: "POST", body: "x" })).status).toBe(502);
    expect(service.seen).toEqual([]);
  });

  test("a service that closes each connection as it is reused loses nothing", async () => {
    const service = await counting((request, response) =>
      request.socket.requests > 1 ? request.socket.destroy() : response.end("ok"),
    );
    await openTunnel(near, "fickle", service.port);
    for (const method of ["GET", "GET", "POST", "POST", "GET", "POST"]) {
      expect((await near.request("fickle", "/", { method })).text).toBe("ok");
    }
    expect(service.seen.filter((method) => method === "POST")).toHaveLength(3);
  });

  test("a service that speaks no HTTP gets a coded error", async () => {
    const server = tcpServer((socket) => socket.end("SSH-2.0-x\r\n")).unref();
    await once(server.listen(0, "127.0.0.1"), "listening");
    await openTunnel(near, "babble", server.address().port);
    expect((await near.request("babble")).json()).toMatchObject({
      status: 502,
      detail: expect.stringMatching(/not valid HTTP/),
    });
  });
});

describe.concurrent("streams", () => {
  test("are reused, and let go when the agent drains", async () => {
    const agent = await openTunnel(near, "reuse", digester.port);
    for (let n = 0; n < 5; n++) await near.request("reuse");
    expect(agent.streams).toBe(1);
    // An idle stream also ends by its age. Only a round that is over before then shows that the drain ended it.
    let round = 0;
    await until(async () => {
      const endpoint = `reuse-${round++}`;
      const { tunnel } = await openTunnel(near, endpoint, digester.port);
      const agedAtMs = performance.now() + relayLimits.idleStreamMs;
      await near.request(endpoint);
      tunnel.goAway();
      await until(() => tunnel.streamCount === 0);
      return performance.now() < agedAtMs;
    }, "a drain to close an idle stream");
  });

  test("are not reused against the service's Keep-Alive header", async () => {
    const service = await counting((_, response) =>
      response.writeHead(200, ["Connection", "keep-alive", "Keep-Alive", "timeout=0"]).end(),
    );
    const agent = await openTunnel(near, "hint", service.port);
    for (let n = 0; n < 3; n++) await near.request("hint");
    expect(agent.streams).toBe(3);
  });
});

describe.concurrent("waiting", () => {
  test("a request waits for an endpoint that was just lost, and follows it to another relay", async () => {
    const agent = await openTunnel(near, "lost", digester.port);
    agent.tunnel.destroy();
    await untilKnown(near, "lost", 0);
    const outgoing = openRequest(near.proxy, { method: "POST", headers: { "x-piko-endpoint": "lost" } });
    await once(outgoing.end("x"), "finish");
    const [[response]] = await Promise.all([
      once(outgoing, "response"),
      openTunnel(far, "lost", digester.port),
    ]);
    expect(`${await buffer(response)}`).toBe(sha("x"));
  });

  test("a client that never reads is dropped, and its request cancelled", async () => {
    const service = await counting((_, response) => {
      const pour = () => response.write(Buffer.alloc(1 << 20));
      response.on("drain", pour).on("close", () => service.seen.push("closed"));
      pour();
    });
    await openTunnel(hasty, "unread", service.port);
    // On a slow machine, the short timeout can strike before the reply begins.
    const outgoing = await until(async () => {
      const attempt = openRequest(hasty.proxy, { headers: { "x-piko-endpoint": "unread" } }).end();
      return (await once(attempt, "response"))[0].statusCode === 200 && attempt;
    });
    await until(() => service.seen.filter((each) => each === "closed").length * 2 === service.seen.length);
    outgoing.destroy();
  });

  test("a busy stream carries POSTs too, once the service has proved steady", async () => {
    const agent = await openTunnel(near, "busy", digester.port);
    let sent = 0;
    await until(async () => {
      for (const goal = sent + 20; sent < goal; sent++)
        await near.request("busy", "/", { method: "POST", body: "x" });
      return agent.streams < sent;
    });
    expect(agent.streams).toBeGreaterThanOrEqual(64);
  });

  test("the wait is bounded", async () => {
    (await openTunnel(hasty, "gone", digester.port)).tunnel.destroy();
    await untilKnown(hasty, "gone", 0);
    expect((await hasty.request("gone")).json().error).toBe("no available upstreams");
  });

  test("a silent service times out once, and a stalled upload is the client's fault", async () => {
    const service = await counting(() => {});
    await Promise.all([0, 1].map(() => openTunnel(hasty, "silent", service.port)));
    expect((await hasty.request("silent")).json()).toMatchObject({ status: 504, error: "upstream timeout" });
    await until(() => service.seen.length > 0);
    expect(service.seen).toEqual(["GET"]);
    const upload = openRequest(hasty.proxy, { method: "POST", headers: { "x-piko-endpoint": "silent" } });
    upload.write("x");
    expect((await once(upload, "response"))[0].statusCode).toBe(408);
  });
});
