import fc from "fast-check";
import { expect, test } from "vitest";
import { eventLimits } from "../../../shared/limits/events.ts";
import { eventLine, headOf, newEventHead } from "../event.ts";
import { sendInBatches } from "./batches.ts";

const nowMs = Date.UTC(2026, 0, 10);
const event = fc
  .tuple(fc.nat(eventLimits.queueAgeMs * 1.1), fc.string({ unit: "binary", maxLength: 40 }))
  .map(([ageMs, text]) => eventLine(newEventHead("test.v0", nowMs - ageMs), text, null));

test("whatever a service answers, batches keep its limits and every event is accounted for once", async () => {
  const limits = { events: 5, bytes: 1200, overheadBytes: 26, spanMs: 24 * 3_600_000 };
  const answers = fc.array(fc.constantFrom("ok", "some", "down", "large", "bad"));
  const property = fc.asyncProperty(
    fc.array(event, { maxLength: 40, size: "max" }),
    answers,
    async (lines, script) => {
      const arrived = [];
      const send = async (batch) => {
        const times = batch.map((line) => headOf(line).atMs);
        expect(batch.length).toBeLessThanOrEqual(limits.events);
        expect(Buffer.byteLength(batch.join("")) + 26 * batch.length).toBeLessThanOrEqual(limits.bytes);
        expect(times).toEqual(times.toSorted((a, b) => a - b));
        expect(times.at(-1) - times[0]).toBeLessThan(limits.spanMs);
        const answer = script.pop() ?? "ok";
        if (answer === "large") return { tooLarge: true };
        if (answer === "bad") return { rejected: batch.length };
        const taken = { ok: batch.length, some: batch.length >> 1, down: 0 }[answer];
        arrived.push(...batch.slice(0, taken));
        return { retry: batch.slice(taken) };
      };
      const { delivered, dropped, remaining } = await sendInBatches({ limits, send }, lines, nowMs);
      expect(delivered).toBe(arrived.length);
      expect(new Set([...arrived, ...remaining]).size).toBe(delivered + remaining.length);
      expect(dropped.expired).toBe(
        lines.filter((line) => headOf(line).atMs < nowMs - eventLimits.queueAgeMs).length,
      );
      expect(delivered + remaining.length + dropped.expired + dropped.rejected + dropped.too_large).toBe(
        lines.length,
      );
    },
  );
  await fc.assert(property, { seed: 6, numRuns: 200 });
});
