import { readFileSync } from "node:fs";
import { request as send } from "node:http";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { forward } from "../../relay/agent/sdk.ts";
import { askApi } from "../../relay/cli/api-client/client.ts";
import { callEdge } from "../../relay/server/link/calls.ts";
import { request, startService } from "../harness/http.ts";
import { startCulvert } from "../harness/process.ts";
import { startStack } from "../harness/stack.ts";
import { startWorkerd } from "../harness/workerd.ts";

// What Cloudflare does and workerd does not, as its documentation describes it.

test("a relay that advertises an IP address is refused, and logs why", async ({ onTestFinished }) => {
  const secret = "s".repeat(32);
  const edge = await startWorkerd(readFileSync(new URL("../../dist/worker.js", import.meta.url)), {
    CULVERT_URL: "https://example.com",
    CULVERT_EDGE_SECRET: secret,
    CULVERT_STORAGE_KEY: "k".repeat(32),
  });
  onTestFinished(edge.stop);
  const settingsFor = (relayUrl) => callEdge({ url: edge.url, secret }, "settings", { relayUrl });
  expect((await settingsFor("https://relay1.example.com:8000")).url).toBe("https://example.com");
  await expect(settingsFor("http://[::1]:8000")).rejects.toMatchObject({
    code: "ERR_CULVERT_RELAY_URL_IS_ADDRESS",
  });

  const ports = ["proxy", "upstream", "admin", "cluster.gossip"].flatMap((name) => [
    `--${name}.bind-addr`,
    "127.0.0.1:0",
  ]);
  const relay = startCulvert(["relay", ...ports, "--edge.url", edge.url, "--edge.secret", secret]);
  onTestFinished(() => relay.stop("SIGKILL"));
  await relay.waitFor(/put a host name in proxy\.advertise_url/);
});

test("our clients name themselves, as Browser Integrity Check asks", async ({ onTestFinished }) => {
  const agents = [];
  const zone = await startService(({ headers }, response) => {
    agents.push(headers["user-agent"]);
    response.writeHead(401).end();
  });
  onTestFinished(() => zone.close());
  await expect(askApi({ url: zone.url, key: "k" }, "GET", "tunnels")).rejects.toThrow();
  await expect(forward("app", 1, { url: zone.url })).rejects.toThrow();
  expect(agents).toEqual([expect.stringMatching(/^culvert\//), expect.stringMatching(/^culvert\//)]);
});

test("a 502 or 504 reaches the client whole through a network that replaces them", async ({
  onTestFinished,
}) => {
  let stack;
  const network = await startService((incoming, response) => {
    const { method, headers } = incoming;
    const onReply = (reply) => {
      if (![502, 504].includes(reply.statusCode))
        reply.pipe(response.writeHead(reply.statusCode, reply.headers));
      else response.writeHead(reply.resume().statusCode).end("error code");
    };
    incoming.pipe(send(stack.proxy, { method, headers }, onReply));
  });
  const body = gzipSync("the service's own page");
  const service = await startService(({ url }, response) => {
    if (url === "/broken") response.destroy();
    else response.writeHead(Number(url.slice(1)), { "content-encoding": "gzip" }).end(body);
  });
  onTestFinished(async () => void (await Promise.all([stack?.stop(), network.close(), service.close()])));
  stack = await startStack({ relayArgs: ["--proxy.advertise-url", network.url] });
  await stack.agent("app", service.port);
  for (const status of [500, 502, 504, 521]) {
    const reply = await request(stack.url("app", `/${status}`), { headers: { "accept-encoding": "gzip" } });
    expect([reply.status, reply.bytes, reply.headers["x-culvert-status"]]).toEqual([status, body, undefined]);
  }
  const broken = await request(stack.url("app", "/broken"));
  expect([broken.status, broken.json().code]).toEqual([502, expect.stringMatching(/^ERR_CULVERT_/)]);
});
