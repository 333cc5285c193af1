import { expect, onTestFinished, test, vi } from "vitest";
import { Rounds } from "./rounds.ts";

test("asks during a round make one more, a round may ask for the next, and none follows a stop", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const round = vi.fn(async () => 100);
  const rounds = new Rounds(round);
  for (let asks = 0; asks < 5; asks++) rounds.ask();
  expect(round).toHaveBeenCalledTimes(1);
  await vi.advanceTimersByTimeAsync(99);
  expect(round).toHaveBeenCalledTimes(2);
  await vi.advanceTimersByTimeAsync(1);
  expect(round).toHaveBeenCalledTimes(3);
  rounds.stop();
  rounds.ask();
  await vi.advanceTimersByTimeAsync(1000);
  expect(round).toHaveBeenCalledTimes(3);
});
