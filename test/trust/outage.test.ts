import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { loadDevSecrets } from "../../relay/cli/dev/secrets.ts";
import { create } from "../api/calls.ts";
import { openRequest, startService } from "../harness/http.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTcp } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { startShouter, talk } from "../ports/clients.ts";
import { openTunnel } from "../relay/scripted-agent.ts";

const answer = "hello WORD";
const stranger = "127.0.0.9";
const policy = { ip_restriction: { deny_cidrs: [stranger] } };
let stack, relay, network, shouter;
/** The relay's call that the network fails, and how often it has. */
let failing;

async function serveTcp(name) {
  const hello = { protocol: "tcp", remoteAddr: "any", policy };
  const { messages } = await openTunnel(relay, name, shouter.port, { hello });
  return Number(new URL(messages[0].url).port);
}

beforeAll(async () => {
  [stack, shouter] = await Promise.all([startStack(), startShouter()]);
  const edge = new URL(stack.api);
  network = await startService((incoming, response) => {
    const { method, url, headers } = incoming;
    // With no copy, the relay must ask for each rule.
    if (url.endsWith("/copy")) return response.writeHead(503).end();
    if (failing && url.endsWith(failing.call)) {
      failing.times++;
      return response.writeHead(503).end();
    }
    incoming
      .pipe(openRequest(`${edge.origin}${url}`, { method, headers }))
      .on("response", (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers)))
      .on("error", () => response.destroy());
  });
  network.server.on("upgrade", ({ url, headers }, socket) => {
    const onward = connectTcp(edge.port, edge.hostname).on("error", () => socket.destroy());
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    onward.write(`GET ${url} HTTP/1.1\r\n${lines.join("")}\r\n`);
    socket.pipe(onward).pipe(socket);
  });
  const { edgeSecret } = loadDevSecrets(stack.state);
  relay = await startRelay([
    ...["--edge.url", network.url, "--edge.secret", edgeSecret],
    ...["--upstream.allow-anonymous", "--ports.tcp.bind-host", "127.0.0.1"],
  ]);
  await relay.process.waitFor(/linked to the edge/);
});
afterEach(() => {
  failing = undefined;
});
afterAll(() => Promise.all([relay?.stop(), stack?.stop(), network.close()]));

test("a TCP address serves nobody until its agent's rules can be read", async () => {
  failing = { call: "/agent-rules", times: 0 };
  const port = await serveTcp("unread");
  expect([await talk(port, "127.0.0.1", stranger), await talk(port)]).toEqual(["", ""]);
  failing = undefined;
  await until(async () => (await talk(port)) === answer);
});

test("a TCP address keeps its last rules when they cannot be read again", async () => {
  const port = await serveTcp("kept");
  await until(async () => (await talk(port)) === answer);
  failing = { call: "/gates", times: 0 };
  await create(stack, "reserved_addrs");
  await until(() => failing.times > 0);
  // A change that the relay hears of after the failure shows that it has dealt with that.
  await create(stack, "reserved_addrs");
  await until(() => failing.times > 1);
  expect([await talk(port, "127.0.0.1", stranger), await talk(port)]).toEqual(["", answer]);
});

test("a relay refuses a second upstream with another policy by itself, while the edge is frozen", async () => {
  await openTunnel(relay, "shared", shouter.port, { hello: { policy } });
  process.kill(stack.edgePid, "SIGSTOP");
  try {
    await expect(openTunnel(relay, "shared", shouter.port).then(() => "served")).rejects.toMatchObject({
      code: "ERR_CULVERT_POLICY_CONFLICT",
    });
  } finally {
    process.kill(stack.edgePid, "SIGCONT");
  }
});
