import fc from "fast-check";
import { expect, test } from "vitest";
import { addTally, countRequest, emptyTally, percentileMs } from "./tally.ts";

test("a percentile of merged tallies is within 10% of the true one", () => {
  const property = fc.property(fc.array(fc.nat(600_000), { minLength: 1, size: "medium" }), (durations) => {
    const halves = [emptyTally(), emptyTally()];
    for (const [index, ms] of durations.entries()) countRequest(halves[index % 2], 200, ms);
    const sum = halves.reduce(addTally, emptyTally());
    for (const fraction of [0.5, 0.9, 0.99]) {
      const exact = durations.toSorted((a, b) => a - b)[Math.ceil(durations.length * fraction) - 1];
      expect(Math.abs(percentileMs(sum, fraction) - exact)).toBeLessThanOrEqual(exact * 0.1);
    }
  });
  fc.assert(property, { seed: 6 });
  expect(percentileMs(emptyTally(), 0.5)).toBeNull();
});
