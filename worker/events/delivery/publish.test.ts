import { expect, test, vi } from "vitest";
import { eventLimits } from "../../../shared/limits/events.ts";
import { publishConnection } from "./publish.ts";

const batches = vi.hoisted(() => []);
vi.mock("./queue.ts", () => ({
  queueOf: () => ({ enqueue: async (_id, _kind, lines, lost) => void batches.push({ lines, lost }) }),
}));

test("all destinations together hold a bounded share of the isolate's memory, and count the rest", async () => {
  const destinationIds = Array.from({ length: eventLimits.destinations }, (_, index) => `ed_${index}`);
  const rules = [{ filter: "", fields: ["conn.server_name"], destinationIds }];
  const flushes = [];
  const context = { waitUntil: (flush) => flushes.push(flush) };
  const connection = { id: "1", endedAtMs: 0, serverName: "a".repeat(100_000) };
  for (let count = 0; count < 50; count++) publishConnection({ env: {}, context }, rules, connection);
  await Promise.all(flushes);
  const heldBytes = batches.flatMap(({ lines }) => lines).reduce((sum, line) => sum + line.length, 0);
  expect(heldBytes).toBeLessThanOrEqual(eventLimits.allBatchesBytes);
  expect(batches.map(({ lines, lost }) => [lines.length, lost])).toEqual(destinationIds.map(() => [12, 38]));
});
