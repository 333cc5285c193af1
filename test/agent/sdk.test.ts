import { once } from "node:events";
import { writeFileSync } from "node:fs";
import http from "node:http";
import net from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { text } from "node:stream/consumers";
import { Hono } from "hono";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import * as sdk from "../../relay/agent/sdk.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { echo, freePort, openRequest, startService } from "../harness/http.ts";
import { tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTcp, connectWebSocket, tcpServer, webSocketServer } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";

let relay;
let url;
const opened = [];
const kept = async (opening) => opened[opened.push(await opening) - 1];
const listen = (name, app, options = {}) => kept(sdk.listen(name, app, { url, ...options }));
const forward = (name, address, options = {}) => kept(sdk.forward(name, address, { url, ...options }));
const service = (handler?, options?) => kept(startService(handler, options));

beforeAll(async () => {
  relay = await startRelay(["--proxy.retry-wait", "100ms"]);
  url = relay.upstream.replace("127.0.0.1", "relay.localhost");
});
afterAll(async () => {
  await Promise.all(opened.map((each) => each.close(0)));
  await relay.stop();
});

test("the package exports little", () => {
  expect(Object.keys(sdk).sort()).toEqual(["CulvertError", "dial", "forward", "listen"]);
});

describe.concurrent("listen", () => {
  test("a node:http server takes requests and WebSockets with no port", async () => {
    const server = http.createServer(echo);
    webSocketServer({ server }).on("connection", (socket) => socket.send("hello"));
    await listen("node", server);
    expect((await relay.request("node", "/a", { method: "POST", body: "b" })).json()).toMatchObject({
      url: "/a",
      body: "b",
    });
    const socket = connectWebSocket(relay.proxy, { headers: { "x-piko-endpoint": "node" } });
    expect(`${(await once(socket, "message"))[0]}`).toBe("hello");
    socket.close();
    expect(server.address()).toBeNull();
  });

  test("a Hono app is served, and the globals are left alone", async () => {
    const { Response } = globalThis;
    await listen(
      "hono",
      new Hono().post("/:name", async (c) => c.text(`${c.req.param("name")} ${await c.req.text()}`)),
    );
    expect((await relay.request("hono", "/dear", { method: "POST", body: "you" })).text).toBe("dear you");
    expect(globalThis.Response).toBe(Response);
  });

  test("a node:net server is dialled, with half-close", async () => {
    await listen(
      "raw",
      net.createServer({ allowHalfOpen: true }, async (socket) => {
        let heard = "";
        socket
          .on("data", (chunk) => {
            heard += chunk;
          })
          .on("end", () => socket.end(`got ${heard}`));
      }),
    );
    expect(await text((await sdk.dial("raw", { url: relay.proxy })).end("it"))).toBe("got it");
  });

  test("close lets a request finish, and its grace period cuts one that will not", async () => {
    const held = [];
    const tunnel = await listen("closing", (_, response) => held.push(response));
    const first = relay.request("closing");
    await until(() => held.length === 1);
    const second = relay.request("closing", "/", { method: "POST" });
    await until(() => held.length === 2);
    void tunnel.close();
    await until(
      async () => !(await (await fetch(`${relay.admin}/status/upstream/endpoints`)).json()).closing,
    );
    held[0].end("done");
    expect((await first).text).toBe("done");
    await tunnel.close(0);
    expect([(await second).status, await tunnel.closed]).toEqual([502, undefined]);
  });

  test("each refusal names its cause", async () => {
    const nowhere = { url: `http://127.0.0.1:${await freePort()}`, connectTimeoutMs: 400 };
    await expect(listen("a", echo, nowhere)).rejects.toThrow(
      /cannot reach the relay: .*nothing is listening/,
    );
    await expect(listen("a", echo, { url: relay.proxy })).rejects.toMatchObject({
      code: "ERR_CULVERT_RELAY_REFUSED",
    });
    await expect(listen("a", echo, { policy: { circuit_breaker: 7 } })).rejects.toThrow("circuit_breaker");
    await expect(listen("a", echo, { policy: { compression: true } })).rejects.toMatchObject({
      code: "ERR_CULVERT_POLICY_NEEDS_EDGE",
    });
    await expect(sdk.dial("nobody", { url: relay.proxy })).rejects.toMatchObject({
      code: "ERR_CULVERT_NO_UPSTREAM",
    });
  });
});

test("a tunnel goes through a SOCKS5 proxy, and shows the relay a client certificate", async ({
  onTestFinished,
}) => {
  const authority = makeAuthority();
  const { cert, key, certPath, keyPath } = authority.issue("relay.test");
  const files = ["--upstream.tls.cert", certPath, "--upstream.tls.key", keyPath];
  const strict = await startRelay([...files, "--upstream.tls.client-cas", authority.certPath]);
  const proxy = tcpServer(async (client) => {
    await once(client, "data");
    client.write(Buffer.from([5, 0]));
    await once(client, "data");
    client.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
    pipeline(client, connectTcp(Number(new URL(strict.upstream).port), "127.0.0.1"), client, () => {});
  });
  onTestFinished(async () => void (await Promise.all([strict.stop(), proxy.close()])));
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  const options = {
    url: "https://relay.test",
    proxyUrl: `socks5h://127.0.0.1:${(proxy.address() as any).port}`,
  };
  const anonymous = { ...options, tls: { rootCas: authority.cert }, connectTimeoutMs: 1 };
  await expect(listen("socks", echo, anonymous)).rejects.toThrow("through the proxy");
  await listen("socks", echo, { ...options, tls: { cert, key, rootCas: authority.cert } });
  expect((await strict.request("socks")).status).toBe(200);
});

describe.concurrent("forward", () => {
  test("rewrites Host and the path on every request of a reused connection", async () => {
    const { port } = await service();
    await forward("rewritten", `http://localhost:${port}/base`, { hostHeader: "rewrite" });
    for (const body of ["one", "two"]) {
      const seen = (await relay.request("rewritten", "/a?b", { method: "POST", body })).json();
      expect(seen).toMatchObject({ url: "/base/a?b", body, headers: { host: `localhost:${port}` } });
    }
  });

  test("serves a folder, large files and ranges too", async () => {
    const folder = tempFolder();
    writeFileSync(join(folder, "big"), Buffer.alloc(3 << 20, "abc"));
    await forward("folder", `file://${folder}`);
    expect((await relay.request("folder", "/big")).bytes.equals(Buffer.alloc(3 << 20, "abc"))).toBe(true);
    expect((await relay.request("folder", "/big", { headers: { range: "bytes=-2" } })).text).toBe("bc");
  });

  test("its timeout bounds the wait for headers, and not a slow body", async () => {
    let slow;
    const { port } = await service((request, response) => {
      if (request.url !== "/slow") return;
      slow = response;
      slow.write("first ");
    });
    await forward("timed", port, { timeoutMs: 1000 });
    // On a slow machine, the timeout can strike before the body begins.
    const response = await until(async () => {
      const outgoing = openRequest(`${relay.proxy}/slow`, { headers: { "x-piko-endpoint": "timed" } });
      const [reply] = await once(outgoing.end(), "response");
      return reply.statusCode === 200 && reply;
    });
    const late = await relay.request("timed");
    expect([late.status, late.json().error]).toEqual([504, "upstream timeout"]);
    slow.end("last");
    expect(await text(response)).toBe("first last");
  });

  test.each([undefined, "watched"])(
    "with Host %s, a POST that the service drops is sent once",
    async (hostHeader) => {
      let posts = 0;
      const { port } = await service((request, response) => {
        if (request.method === "GET") response.end();
        else if (++posts) request.socket.destroy();
      });
      const name = `once-${hostHeader}`;
      await forward(name, port, { hostHeader });
      await relay.request(name);
      expect([(await relay.request(name, "/", { method: "POST", body: "x" })).status, posts]).toEqual([
        502, 1,
      ]);
    },
  );

  test("a POST goes to another upstream when one's service is down", async () => {
    await forward("pair", await freePort());
    await forward("pair", (await service()).port);
    for (let count = 0; count < 4; count++) {
      expect((await relay.request("pair", "/", { method: "POST", body: "x" })).status).toBe(200);
    }
  });

  test("a sick service leaves rotation, and comes back when it is well", async () => {
    let status = 503;
    let state;
    const sick = await service((request, response) =>
      response.writeHead(request.url === "/up" ? status : 200).end("sick"),
    );
    const healthCheck = { path: "/up", intervalMs: 20, timeoutMs: 20_000 };
    await forward("checked", sick.port, {
      healthCheck,
      onStatus: (now) => {
        state = now;
      },
    });
    await forward("checked", (await service((_, response) => response.end("well"))).port);
    const answers = async () =>
      new Set(
        (await Promise.all([1, 2, 3, 4].map(() => relay.request("checked")))).map((reply) => reply.text),
      );
    expect([state.state, state.problem.message]).toEqual([
      "unhealthy",
      expect.stringContaining("/up got 503"),
    ]);
    expect(await answers()).toEqual(new Set(["well"]));
    status = 200;
    await until(async () => (await answers()).size === 2);
    status = 500;
    await until(async () => !(await answers()).has("sick"));
  });

  test("a mismatched key is named before anything connects", async () => {
    const authority = makeAuthority();
    const serviceTls = { cert: authority.issue().certPath, key: authority.keyPath };
    await expect(forward("a", "https://localhost:1", { serviceTls })).rejects.toThrow(
      "not the certificate's key",
    );
  });
});
