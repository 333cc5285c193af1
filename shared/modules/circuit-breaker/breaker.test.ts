import fc from "fast-check";
import { expect, test } from "vitest";
import { Breaker } from "./breaker.ts";

const options = {
  error_threshold_percentage: 0.5,
  tripped_duration: 5,
  rolling_window: 10,
  num_buckets: 10,
  volume_threshold: 4,
};

function after(replies, changes = {}) {
  const breaker = new Breaker({ ...options, ...changes });
  for (const reply of replies) breaker.record("allow", reply === "x", 0);
  return breaker;
}

test("opens only past both thresholds", () => {
  expect(["xxx", "xx..", "xx..x", "xxx."].map((replies) => after(replies).admit(0))).toEqual([
    "allow",
    "allow",
    "block",
    "block",
  ]);
  expect(after("xxxx", { error_threshold_percentage: 1 }).admit(0)).toBe("block");
  expect(after("....", { error_threshold_percentage: 0 }).admit(0)).toBe("allow");
});

test("one trial decides, and a straggler from before does not", () => {
  const breaker = after("xxxx");
  breaker.record("allow", false, 1);
  expect([4999, 5000, 5001].map((nowMs) => breaker.admit(nowMs))).toEqual([
    "block",
    "allow_while_open",
    "block",
  ]);
  breaker.record("allow_while_open", true, 6000);
  expect([10_999, 11_000].map((nowMs) => breaker.admit(nowMs))).toEqual(["block", "allow_while_open"]);
  breaker.record("allow_while_open", false, 11_001);
  breaker.record("allow", true, 11_002);
  expect(breaker.admit(11_003)).toBe("allow");
});

test("a trial that never returns does not hold the circuit open", () => {
  const breaker = after("xxxx");
  expect([5000, 10_000].map((nowMs) => breaker.admit(nowMs))).toEqual([
    "allow_while_open",
    "allow_while_open",
  ]);
});

test("trips exactly when a plain list of the window's replies says so", () => {
  const steps = fc.array(fc.tuple(fc.nat(4000), fc.boolean()), { maxLength: 60, size: "max" });
  const property = fc.property(steps, (list) => {
    const breaker = new Breaker(options);
    let replies = [];
    let nowMs = 0;
    for (const [gapMs, failed] of list) {
      nowMs += gapMs;
      const second = Math.floor(nowMs / 1000);
      replies = [...replies.filter((reply) => reply.second > second - 10), { second, failed }];
      breaker.record("allow", failed, nowMs);
      const trips =
        replies.length >= 4 && replies.filter((reply) => reply.failed).length > replies.length / 2;
      expect(breaker.admit(nowMs)).toBe(trips ? "block" : "allow");
      if (trips) return;
    }
  });
  fc.assert(property, { seed: 4, numRuns: 300 });
});
