import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { request, startService } from "../harness/http.ts";
import { startRelay } from "../harness/relay.ts";
import { connectWebSocket } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { create, done, withinFiveSeconds } from "./calls.ts";

let stack;
let relay;
let service;

beforeAll(async () => {
  [stack, service] = await Promise.all([startStack(), startService()]);
  // `culvert dev` ends with its edge, so the relay that must outlive the edge is started apart.
  const { edgeSecret } = JSON.parse(readFileSync(join(stack.state, "dev.json"), "utf8"));
  relay = await startRelay(["--edge.url", new URL(stack.api).origin, "--edge.secret", edgeSecret]);
});
afterAll(() => Promise.all([service.close(), relay.stop(), stack.stop()]));

function handshakeStatus(token) {
  const headers = { authorization: `Bearer ${token}` };
  const socket = connectWebSocket(`${relay.upstream}/piko/v1/upstream/late`, { headers });
  return new Promise((resolve) => {
    socket.on("open", () => resolve(101));
    socket.on("unexpected-response", (_request, response) => resolve(response.statusCode));
  }).finally(() => socket.terminate());
}

test("kill -9 of the edge loses no acknowledged write and no tunnel, and lets no revoked token in", async () => {
  const { id, token } = await create(stack, "credentials");
  await relay.agent("steady", service.port, ["--connect.token", token]);
  const { tunnels } = await done(stack, "GET", "/tunnels");
  const revoked = await create(stack, "credentials");
  await done(stack, "DELETE", `/credentials/${revoked.id}`);
  expect(await handshakeStatus(revoked.token)).toBe(401);

  const acknowledged = [];
  const writer = async () => {
    for (;;) {
      acknowledged.push((await create(stack, "ip_policies")).id);
      if (acknowledged.length === 40) process.kill(stack.edgePid, "SIGKILL");
    }
  };
  await Promise.allSettled(Array.from({ length: 8 }, writer));
  await stack.dev.exited;
  expect([await handshakeStatus(token), await handshakeStatus(revoked.token)]).toEqual([101, 503]);

  stack = await startStack({ state: stack.state, port: new URL(stack.edge).port });
  const stored = (await done(stack, "GET", "/ip_policies")).ip_policies.map((policy) => policy.id);
  expect(stored).toEqual(expect.arrayContaining(acknowledged));
  await until(async () => (await request(stack.url("steady"))).status === 200);
  expect((await done(stack, "GET", "/tunnels")).tunnels).toEqual(tunnels);
  expect(await handshakeStatus(revoked.token)).toBe(401);

  await done(stack, "DELETE", `/credentials/${id}`);
  await withinFiveSeconds(async () => (await done(stack, "GET", "/tunnels")).tunnels.length === 0);
});
