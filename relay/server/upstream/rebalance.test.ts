import { expect, test } from "vitest";
import { tunnelsToShed } from "./rebalance.ts";

const rules = { threshold: 0.2, shed_rate: 0.005, min_conns: 50 };

test.for([
  ["far above the average", 3000, [0, 0], rules, 5],
  ["within the threshold", 1100, [900], rules, 0],
  ["under min_conns", 49, [0], rules, 0],
  ["alone", 3000, [], rules, 0],
  ["turned off", 3000, [0], { ...rules, threshold: 0 }, 0],
  ["never below the average", 130, [70], { ...rules, shed_rate: 1 }, 30],
  ["no tunnel goes back and forth", 2, [1], { ...rules, min_conns: 0 }, 0],
])("%s", ([, own, others, settings, expected]) => {
  expect(tunnelsToShed(own, others, settings)).toBe(expected);
});
