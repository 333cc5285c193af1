import fc from "fast-check";
import { expect, test } from "vitest";
import { SlidingWindow } from "./sliding-window.ts";

test("a burst gets exactly the capacity, and room returns gradually", () => {
  const window = new SlidingWindow(0);
  const allowedAt = (nowMs) =>
    Array.from({ length: 30 }, () => window.take(10, 1000, nowMs)).filter((ms) => ms === 0);
  expect([0, 999, 1500, 2000, 9000].map((nowMs) => allowedAt(nowMs).length)).toEqual([10, 0, 5, 5, 10]);
});

test("the wait that it names is exact, and no window's length sees more than twice the capacity", () => {
  const steps = fc.array(fc.tuple(fc.nat(400), fc.boolean()), { maxLength: 200, size: "max" });
  const property = fc.property(fc.integer({ min: 1, max: 8 }), steps, (capacity, list) => {
    const window = new SlidingWindow(0);
    const allowed = [];
    let nowMs = 0;
    for (const [gapMs, waits] of list) {
      nowMs += gapMs;
      const waitMs = window.take(capacity, 1000, nowMs);
      if (waitMs > 0 && !waits) continue;
      if (waitMs > 0) {
        nowMs += waitMs;
        expect(window.take(capacity, 1000, nowMs - 1)).toBe(1);
        expect(window.take(capacity, 1000, nowMs)).toBe(0);
      }
      allowed.push(nowMs);
      expect(allowed.filter((atMs) => atMs > nowMs - 1000).length).toBeLessThanOrEqual(2 * capacity);
    }
  });
  fc.assert(property, { seed: 4 });
});
