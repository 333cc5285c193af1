import { Registry } from "prom-client";
import { expect, onTestFinished, test } from "vitest";
import { until } from "../../../test/harness/wait.ts";
import { formatAddress } from "../../config/address.ts";
import { relaySchema } from "../config/schema.ts";
import { createLog } from "../core/log.ts";
import { Cluster } from "./cluster.ts";
import { endpointKey, formatHolding, nodeKeys } from "./keys.ts";
import { GossipSocket } from "./socket.ts";

const config = relaySchema.parse({ cluster: { secret: "shared" } });
const holding = (count) => ({ count, protocol: "http", policyId: "" }) as const;

async function startNode(nodeId, seed = undefined) {
  const socket = await GossipSocket.open("127.0.0.1:0");
  const relay = { config, nodeId, metrics: new Registry(), log: createLog(config.log, { write() {} }) };
  const node = new Cluster(relay as never, socket, formatAddress(socket.bound));
  node.publish(nodeKeys.proxyUrl, `http://${nodeId}`);
  node.publish(nodeKeys.state, "ready");
  const rounds = setInterval(() => {
    if (seed) node.gossip.join([seed.gossip.options.address]);
    node.gossip.round();
  }, 100);
  onTestFinished(() => {
    clearInterval(rounds);
    return node.close();
  });
  return node;
}

test("100,000 endpoints reach a new relay over a real socket", async () => {
  const a = await startNode("a");
  for (let n = 0; n < 100_000; n++) a.publish(endpointKey(`service-${n}`), formatHolding(holding(1)));
  const b = await startNode("b", a);
  await until(() => b.loads()[0] === 100_000);
  expect(b.holders("service-99999")).toEqual([{ ...holding(1), nodeId: "a", proxyUrl: "http://a" }]);
});

test("the view follows counts, draining and leaving, and a goodbye is no failure", async () => {
  const a = await startNode("a");
  const b = await startNode("b", a);
  const events = [];
  b.onChange((endpoint) => events.push(`${endpoint}: ${b.holders(endpoint).map(({ count }) => count)}`));
  b.onDown((nodeId) => events.push(`${nodeId} is down`));
  for (const count of [2, 0, 3]) {
    a.publish(endpointKey("web"), formatHolding(holding(count)));
    await until(() => b.loads()[0] === count);
  }
  a.publish(nodeKeys.state, "draining");
  await until(() => b.loads().length === 0);
  expect(b.holders("web")).toHaveLength(1);
  a.gossip.leave();
  await until(() => b.holders("web").length === 0);
  expect(events).toEqual(["web: 2", "web: ", "web: 3", "web: "]);
});
