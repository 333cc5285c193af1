import { expect, onTestFinished, test, vi } from "vitest";
import { agentLimits } from "./limits/agent.ts";
import { backoffMs } from "./retry.ts";

test("an agent's delays double from 100 ms to 15 s, each spread over its upper half", () => {
  const random = vi.spyOn(Math, "random");
  onTestFinished(() => random.mockRestore());
  const range = (failures) =>
    [0, 1].map((value) => {
      random.mockReturnValueOnce(value);
      return backoffMs(failures, agentLimits.firstRetryMs, agentLimits.longestRetryMs);
    });
  expect([0, 1, 8, 5000].map(range)).toEqual([
    [50, 100],
    [100, 200],
    [7500, 15_000],
    [7500, 15_000],
  ]);
});
