import { afterEach, expect, test, vi } from "vitest";
import { eventLimits } from "../../../shared/limits/events.ts";
import { connectionBatchSchema } from "../../../shared/link/closed-connection.ts";
import { ConnectionReporter } from "./connection-reporter.ts";

const address = { ip: "127.0.0.1", port: 1 };
const connection = {
  endpoint: "db",
  client: address,
  server: address,
  startedAtMs: 1,
  bytesIn: 2,
  bytesOut: 3,
};

afterEach(() => vi.useRealTimers());

test("holds a bounded number through an outage, then reports them and the count of the rest", async () => {
  vi.useFakeTimers();
  let up = false;
  const batches = [];
  const onDrop = vi.fn();
  const send = async (batch) => {
    if (!up) throw new Error("down");
    batches.push(connectionBatchSchema.parse(batch));
    return { wanted: true };
  };
  const reporter = new ConnectionReporter({ send, onDrop, onInterest() {}, onError() {} });
  for (let count = 0; count < eventLimits.relayConnections + 7; count++) reporter.add(connection);
  await vi.advanceTimersByTimeAsync(10_000);
  up = true;
  await vi.advanceTimersByTimeAsync(2000);
  const ids = batches.flatMap((batch) => batch.connections.map(({ id }) => id));
  expect([ids.length, new Set(ids).size]).toEqual([
    eventLimits.relayConnections,
    eventLimits.relayConnections,
  ]);
  expect(batches.reduce((sum, batch) => sum + batch.lost, 0)).toBe(7);
  expect(onDrop).toHaveBeenCalledTimes(7);
  expect(vi.getTimerCount()).toBe(0);

  reporter.add({ ...connection, ipPolicyDecision: "deny" });
  await reporter.close();
  expect(batches.at(-1).connections).toMatchObject([{ ipPolicyDecision: "block" }]);
});
