import { afterEach, expect, test, vi } from "vitest";
import { piecesIn } from "../../../worker/proxy/body-reader.ts";
import { MemoryLease } from "./memory-lease.ts";
import { readBody } from "./read-body.ts";

afterEach(() => vi.useRealTimers());

test("a body that stalls is refused, not taken as complete", async () => {
  vi.useFakeTimers();
  const stalled = new ReadableStream({ start: (controller) => controller.enqueue(new Uint8Array(1)) });
  const refused = expect(readBody(piecesIn(stalled), 10)).rejects.toMatchObject({
    code: "ERR_CULVERT_WEBHOOK_TOO_SLOW",
  });
  await vi.advanceTimersByTimeAsync(30_000);
  await refused;
});

test("an endless body is refused at the limit", async () => {
  const endless = new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(4)) });
  await expect(readBody(piecesIn(endless), 10)).rejects.toMatchObject({
    code: "ERR_CULVERT_WEBHOOK_TOO_LARGE",
  });
});

test("large bodies share a budget that small ones ignore, and that a lost request gives back", () => {
  vi.useFakeTimers();
  new MemoryLease().growTo(32 << 20);
  new MemoryLease().growTo(1000);
  expect(() => new MemoryLease().growTo(1 << 20)).toThrow(/too many large webhooks/);
  vi.advanceTimersByTime(60_001);
  expect(() => new MemoryLease().growTo(1 << 20)).not.toThrow();
});
