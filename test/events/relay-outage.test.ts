import { afterAll, beforeAll, expect, test } from "vitest";
import { loadDevSecrets } from "../../relay/cli/dev/secrets.ts";
import { callEdge } from "../../relay/server/link/calls.ts";
import { eventLimits } from "../../shared/limits/events.ts";
import { request, startService } from "../harness/http.ts";
import { tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { expectPeakUnder } from "../limits/cap.ts";
import { call, drained, metric, requestsTo, sendMany, subscribe } from "./calls.ts";
import { startHook } from "./stand-ins.ts";

let stack, edge, relay, service, hook, destination;
const door = {
  url: (endpoint, target) => `http://${endpoint}.localhost:${relay.addresses.http.split(":")[1]}${target}`,
};
const dropped = (kind) => metric(relay, `culvert_edge_reports_dropped_total{kind="${kind}"}`);
const paths = () => new Set(hook.events.map(({ object }) => object.http.request.url.path));
const counted = async (endpoint) =>
  (await call(stack, "GET", `/traffic_stats?endpoint=${endpoint}`)).total.requests;

beforeAll(async () => {
  [stack, service, hook] = await Promise.all([
    startStack(),
    startService((_incoming, response) => response.end("ok")),
    startHook(),
  ]);
  destination = await subscribe(stack, hook.target, requestsTo("app", ["http.request.url.path"]));
  // `culvert dev` ends with its edge, so the relay that must outlive the edge is started apart.
  edge = { url: new URL(stack.api).origin, secret: loadDevSecrets(stack.state).edgeSecret };
  relay = await startRelay([
    ...["--edge.url", edge.url, "--edge.secret", edge.secret, "--edge.copy-folder", tempFolder()],
    ...["--ports.http.bind-addr", "127.0.0.1:0"],
  ]);
  await relay.agent("app", service.port, ["--connect.token", stack.authtoken]);
});
afterAll(() => Promise.all([relay?.stop(), stack?.stop(), service?.close(), hook?.close()]));

test("what a relay saw while the edge was dead arrives afterwards, up to the bound", async () => {
  process.kill(stack.edgePid, "SIGKILL");
  await stack.dev.exited;
  expect((await request(door.url("app", "/first"))).text).toBe("ok");
  await sendMany(door, "app", 300, { "x-padding": "x".repeat(60_000) });
  expect(await metric(relay, 'culvert_front_door_requests_total{decided_by="relay"}')).toBe(301);
  expect(await metric(relay, "culvert_edge_reports_queued_bytes")).toBeLessThanOrEqual(
    eventLimits.relayBytes,
  );
  const lost = await dropped("requests");
  expect(lost).toBeGreaterThan(10);
  expect(lost).toBeLessThan(50);

  stack = await startStack({ state: stack.state, port: new URL(stack.edge).port });
  const { delivered, dropped: reasons } = await drained(destination, 301);
  expect([delivered, paths().size, reasons.overload]).toEqual([301 - lost, 301 - lost, lost]);
  expect(paths()).toContain("/first");
  await until(async () => (await metric(relay, "culvert_edge_reports_queued_bytes")) === 0);
  const captures = await call(stack, "GET", "/inspector/app/requests");
  expect([captures.cursor + captures.dropped, captures.dropped]).toEqual([301, await dropped("captures")]);
  expect(captures.dropped).toBeGreaterThan(280);
  expectPeakUnder(200, relay.process.child.pid);
});

test("a batch that is sent twice keeps its ids, and a report that cannot be read is only counted", async () => {
  const body = { bytes: 0, endedAtMs: Date.now(), open: false, cutShort: false };
  const report = {
    ...{ id: "a".repeat(27), endpoint: "app", startedAtMs: Date.now(), notes: {}, status: 200 },
    client: { ip: "127.0.0.1", scheme: "http", host: "app.localhost", target: "/twice" },
    ...{ method: "GET", requestFields: [], request: body, response: body },
  };
  const requests = { reports: ["{}", JSON.stringify(report)], lost: [] };
  const tally = { requests: 3, clientErrors: 0, serverErrors: 0, latency: { 0: 3 }, served: true };
  const tallies = {
    reports: [JSON.stringify({ id: "t", atMs: Date.now(), tallies: [["twice", tally]] })],
    lost: [],
  };
  const before = (await destination.delivery()).dropped.overload;
  for (let time = 0; time < 2; time++) {
    await callEdge(edge, "events/requests", requests);
    await callEdge(edge, "events/captures", requests);
    await callEdge(edge, "events/tallies", tallies);
  }
  const ids = () =>
    hook.events
      .filter(({ object }) => object.http.request.url.path === "/twice")
      .map(({ event_id }) => event_id);
  await expect.poll(ids).toEqual([`ev_${report.id}`, `ev_${report.id}`]);
  expect((await call(stack, "GET", "/inspector/app/requests?path=/twice")).requests.length).toBe(1);
  expect([await counted("twice"), (await destination.delivery()).dropped.overload]).toEqual([3, before + 2]);
});

test("a relay that drains hands over what it holds", async () => {
  await relay.agent("leaving", service.port, ["--connect.token", stack.authtoken]);
  await Promise.all([request(door.url("app", "/last")), request(door.url("leaving", "/"))]);
  await relay.process.stop();
  expect(await counted("leaving")).toBe(1);
  await until(() => paths().has("/last"));
});
