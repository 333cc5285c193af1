import { afterAll, beforeAll, expect, test } from "vitest";
import { Connector } from "../../relay/agent/connect/connector.ts";
import { forward } from "../../relay/agent/sdk.ts";
import { TunnelSet } from "../../relay/agent/tunnels/tunnel-set.ts";
import { startService } from "../harness/http.ts";
import { startRelay } from "../harness/relay.ts";
import { until } from "../harness/wait.ts";

let relay;
let service;
const delivered = [];
beforeAll(async () => {
  relay = await startRelay(["--proxy.access-log.disable"]);
  service = await startService((request, response) => {
    delivered.push(request.url);
    request.resume().on("end", () => setTimeout(() => response.end(request.headers.host), 5));
  });
});
afterAll(() => Promise.all([relay.stop(), service.close()]));

/** Numbered POSTs on eight connections, before, during and after `change`. None may fail or arrive twice. */
async function underLoad(endpoint, change) {
  const statuses = [];
  let running = true;
  let sent = 0;
  const clients = Array.from({ length: 8 }, async () => {
    while (running)
      statuses.push(
        (await relay.request(endpoint, `/${endpoint}/${sent++}`, { method: "POST", body: "x" })).status,
      );
  });
  const progress = (from = statuses.length) => until(() => statuses.length > from + 30);
  await progress();
  await change();
  await progress();
  running = false;
  await Promise.all(clients);
  const arrived = delivered.filter((path) => path.startsWith(`/${endpoint}/`));
  expect([new Set(statuses), arrived.length, new Set(arrived).size]).toEqual([new Set([200]), sent, sent]);
}

test.concurrent.each([
  ["spliced", ["--access-log.disable"]],
  ["logged", []],
])("SIGTERM to one of two %s agents fails no request", async (name, flags) => {
  const [leaving] = await Promise.all([1, 2].map(() => relay.agent(name, service.port, flags)));
  await underLoad(name, async () => expect(await leaving.stop()).toBe(0));
});

test("when its relay drains, a tunnel is open on the next one before it leaves", async ({
  onTestFinished,
}) => {
  const draining = await startRelay([], { join: relay });
  onTestFinished(() => draining.stop());
  const statuses = [];
  const url = `${draining.upstream},${relay.upstream}`;
  const tunnel = await forward("moving", service.port, { url, onStatus: (status) => statuses.push(status) });
  await until(async () => (await relay.request("moving")).status === 200);
  await underLoad("moving", async () => expect(await draining.process.stop()).toBe(0));
  expect(statuses.map(({ state, relay }) => [state, relay])).toEqual([
    ["connecting", undefined],
    ["online", draining.nodeId],
    ["online", relay.nodeId],
  ]);
  await tunnel.close();
});

test("a set changes only what differs, with no failed request, and refuses a bad list whole", async () => {
  const set = new TunnelSet({
    connector: new Connector({ url: relay.upstream }),
    observers: [],
    onCommand: () => "no",
  });
  const spec = (id, more = {}) => ({
    id,
    endpoint: id,
    protocol: "http" as const,
    address: `${service.port}`,
    ...more,
  });
  const [kept, changed, removed] = set.reconcile([spec("kept"), spec("changed"), spec("removed")]);
  await Promise.all([kept.ready, changed.ready, removed.ready]);
  expect(() => set.reconcile([spec("kept"), spec("bad", { address: "nowhere" })])).toThrow(/bad: .*address/);
  expect(() => set.reconcile([spec("kept"), spec("kept")])).toThrow("two tunnels are named kept");
  expect(set.listeners).toEqual([kept, changed, removed]);
  await underLoad("changed", async () => {
    expect(set.reconcile([spec("kept"), spec("changed", { hostHeader: "new" })])).toHaveLength(1);
    await Promise.all([changed.closed, removed.closed]);
  });
  expect([(await relay.request("changed")).text, kept.status.state]).toEqual(["new", "online"]);

  // Another protocol cannot be live beside the old one, so it waits its turn.
  const [raw] = set.reconcile([spec("kept", { protocol: "tcp" })]);
  await raw.ready;
  await set.close();
  expect(raw.status.state).toBe("closed");
});
