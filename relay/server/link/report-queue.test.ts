import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { eventLimits } from "../../../shared/limits/events.ts";
import { inspectorLimits } from "../../../shared/limits/inspector.ts";
import { lostIn } from "../../../shared/link/reports.ts";
import { ReportQueue, reportKinds } from "./report-queue.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

/** A queue whose edge stores only the kinds in `up`. */
function start() {
  const up = new Set();
  const batches = Object.fromEntries(reportKinds.map((kind) => [kind, []]));
  const onDrop = vi.fn();
  const send = async (kind, batch) => {
    if (!up.has(kind)) throw new Error("down");
    batches[kind].push(batch);
  };
  const queue = new ReportQueue({ send, onDrop, onError() {} });
  return {
    queue,
    up,
    onDrop,
    batches,
    stored: (kind) => batches[kind].flatMap(({ reports }) => reports),
    lost: (kind) => batches[kind].reduce((sum, batch) => sum + lostIn(batch), 0),
  };
}

test("holds a bounded number through an outage, then reports them in order, and the count of the rest", async () => {
  const { queue, up, onDrop, stored, lost } = start();
  const reports = Array.from({ length: eventLimits.relayReports + 7 }, (_, index) => `${index}`);
  for (const report of reports) queue.add("connections", report);
  await vi.advanceTimersByTimeAsync(10_000);
  up.add("connections");
  await vi.advanceTimersByTimeAsync(2000);
  expect(stored("connections")).toEqual(reports.slice(0, -7));
  expect([lost("connections"), onDrop.mock.calls.length]).toEqual([7, 7]);
  expect([vi.getTimerCount(), queue.size, queue.bytes]).toEqual([0, 0, 0]);
});

test("captures, and then tallies, give way to events; closing hands over the rest", async () => {
  const { queue, up, batches, stored, lost } = start();
  const eighth = "x".repeat(eventLimits.relayBytes / 8);
  const add = (kind, count, endpoint) =>
    Array.from({ length: count }, () => queue.add(kind, eighth, endpoint));
  add("captures", 5, "app");
  add("tallies", 4);
  add("captures", 1, "other");
  add("requests", 5);
  expect(queue.bytes).toBe(eventLimits.relayBytes);
  for (const kind of reportKinds) up.add(kind);
  await queue.close();
  expect(reportKinds.map((kind) => [kind, stored(kind).length, lost(kind)])).toEqual([
    ["captures", 0, 6],
    ["tallies", 3, 1],
    ["requests", 5, 0],
    ["connections", 0, 0],
  ]);
  expect(Object.fromEntries(batches.captures[0].lost)).toEqual({ app: 5, other: 1 });
  expect(batches.requests.length).toBe(5);
});

test("a kind that the edge cannot store holds up no other", async () => {
  const { queue, up, stored, onDrop } = start();
  up.add("requests");
  for (let count = 0; count <= inspectorLimits.relayCaptures; count++) queue.add("captures", "{}", "app");
  queue.add("requests", "1");
  await vi.advanceTimersByTimeAsync(eventLimits.batchMs);
  expect([stored("requests"), onDrop.mock.calls]).toEqual([["1"], [["captures"]]]);
});
