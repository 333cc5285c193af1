import { createHash } from "node:crypto";
import { once } from "node:events";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { loadDevSecrets } from "../../relay/cli/dev/secrets.ts";
import { signHop } from "../../shared/hop.ts";
import { shardOf } from "../../shared/link/messages.ts";
import { request, startService } from "../harness/http.ts";
import { startStack } from "../harness/stack.ts";
import { openSocket, outcome, requestWithFacts } from "../modules/edge.ts";
import { openTunnel } from "../relay/scripted-agent.ts";

// A signature is good for the one thing that was signed.
let stack, service, edgeSecret;
const link = "/_culvert/v1/link";
const hashOf = (body) => createHash("sha256").update(body).digest("base64url");
const signed = (facts) => ({ "x-culvert-hop": signHop(facts, edgeSecret) });

beforeAll(async () => {
  service = await startService();
  stack = await startStack({ relayArgs: ["--ports.http.bind-addr", "127.0.0.1:0"] });
  ({ edgeSecret } = loadDevSecrets(stack.state));
  await openTunnel(stack.relays[0], "app", service.port);
});
afterAll(() => Promise.all([stack?.stop(), service.close()]));

describe("a call to the edge", () => {
  const [target, body] = [`${link}/settings`, "{}"];
  async function callSignedAs(change) {
    const headers = signed({ hop: "link", method: "POST", target, bodyHash: hashOf(body), ...change });
    return outcome(await request(`${stack.edge}${target}`, { method: "POST", headers, body }));
  }

  test("is served as it was signed", async () => {
    expect(await callSignedAs({})).toBe("200");
  });

  test.for([
    ["a relay's proxy port", { hop: "edge" }],
    ["another relay", { hop: "peer" }],
    ["another method", { method: "GET" }],
    ["another path", { target: `${link}/public-url` }],
    ["another query", { target: `${target}?a=1` }],
    ["another body", { bodyHash: hashOf('{"a":1}') }],
    ["no body", { bodyHash: undefined }],
  ])("is refused if it was signed for %s", async ([, change]) => {
    expect(await callSignedAs(change)).toBe("401 BAD_SIGNATURE");
  });
});

describe("a client's address", () => {
  const addressIn = (reply) => reply.json().headers?.["x-forwarded-for"];

  test.for([
    [{}, "192.0.2.1"],
    [{ hop: "edge" }, "127.0.0.1"],
    [{ hop: "peer" }, "127.0.0.1"],
    [{ hop: "link" }, "127.0.0.1"],
    [{ method: "POST" }, "127.0.0.1"],
  ])("under a public port's facts, changed by %j, is %s", async ([change, address]) => {
    expect(addressIn(await requestWithFacts(stack, "app", change))).toBe(address);
  });

  test("is not the relay's, when the client brings a signature meant for a proxy port", async () => {
    const headers = { host: "app.localhost", ...signed({ hop: "edge", method: "GET", target: "/" }) };
    const url = `http://${stack.relays[0].addresses.http}/`;
    expect(addressIn(await request(url, { headers, localAddress: "127.0.0.9" }))).toBe("127.0.0.9");
  });
});

test("a module that only a newer relay knows admits nobody", async ({ onTestFinished }) => {
  const endpoint = "newer";
  const relay = { nodeId: "newer", url: service.url, upstreamUrl: service.url, version: "99.0.0" };
  const target = `${link}/shards/4/${shardOf(endpoint, 4)}?${new URLSearchParams(relay)}`;
  const headers = signed({ hop: "link", method: "GET", target, bodyHash: hashOf("") });
  const { socket } = await openSocket(`${stack.edge}${target}`, headers);
  onTestFinished(() => socket.terminate());
  const record = {
    ...{ id: "1", endpoint, protocol: "http", transport: "websocket" },
    ...{ policyId: "newer", clientIp: "127.0.0.1", startedAtMs: Date.now() },
  };
  const put = [{ record, policy: { future_guard: {} }, inRotation: true }];
  socket.send(JSON.stringify({ type: "update", put, remove: [], complete: true }));
  while (JSON.parse((await once(socket, "message"))[0]).type !== "ack");
  expect(outcome(await request(stack.url(endpoint)))).toBe("403 POLICY_DENIES_ALL");
});
