import fc from "fast-check";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { Pacer } from "./pacer.ts";

let clock;
beforeEach(() => {
  clock = { nowMs: 0, idleTime: 0 };
  vi.useFakeTimers({ toFake: ["setTimeout"] });
  vi.stubGlobal("performance", { now: () => clock.nowMs, nodeTiming: clock });
});
afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllGlobals();
});

/** One turn of the event loop, spent idle or at work. */
async function spend(ms, idle) {
  clock.nowMs += ms;
  if (idle) clock.idleTime += ms;
  await vi.advanceTimersByTimeAsync(1);
}

function ask(pacer, addresses) {
  const outcomes = [];
  for (const address of addresses) {
    pacer.turn(address).then(
      () => outcomes.push(address),
      ({ code }) => outcomes.push(code),
    );
  }
  return outcomes;
}

test("the first starts at once, and addresses take turns", async () => {
  const started = ask(new Pacer(2), "aaaaab");
  await Promise.resolve();
  expect(started.join("")).toBe("a");
  await spend(1, true);
  expect(started.join("")).toBe("aab");
});

test("each starts once, and no sooner than rest or other work has earned", async () => {
  const turns = fc.array(fc.tuple(fc.integer({ min: 1, max: 60 }), fc.boolean()), { maxLength: 20 });
  const crowd = fc.array(fc.constantFrom("a", "b", "c"), { maxLength: 40, size: "max" });
  await fc.assert(
    fc.asyncProperty(crowd, turns, async (addresses, turns) => {
      const started = ask(new Pacer(1), addresses);
      let earned = 1;
      for (const [ms, idle] of turns) {
        await spend(ms, idle);
        earned += (idle ? 1 : 0) + ms / relayLimits.busyPaceMs;
        expect(started.length).toBeLessThanOrEqual(earned);
      }
      for (const _ of addresses) await spend(relayLimits.busyPaceMs, false).then(() => spend(10, false));
      expect(started.sort()).toEqual([...addresses].sort());
    }),
    { seed: 14, numRuns: 30 },
  );
});

test("a slow step earns no further one", async () => {
  const started = ask(new Pacer(1), "aaa");
  await spend(100, false);
  expect(started).toHaveLength(1);
});

test("those past the limits on number and time are refused", async () => {
  const outcomes = ask(new Pacer(1), "a".repeat(relayLimits.waitingAgents + 2));
  await Promise.resolve();
  expect(outcomes).toEqual(["a", "ERR_CULVERT_RELAY_BUSY"]);
  await spend(relayLimits.agentWaitMs + 1, true);
  expect(outcomes.filter((code) => code !== "a")).toHaveLength(relayLimits.waitingAgents + 1);
});
