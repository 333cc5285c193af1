import { expect, test } from "vitest";
import { backWithin, failsOnly, guardsHold, healthyWithin, noneWaits, noPostTwice } from "./claims.ts";
import { startRig } from "./rig.ts";
import { scenarios } from "./scenarios.ts";

// The claims that involve a time limit are left to `npm run chaos`.
test("a rolling restart of three relays under load fails no request", async () => {
  const rig = await startRig({ withEdge: false, perSecond: 50 });
  const claims = await scenarios["restart-relays"](rig).finally(rig.stop);
  expect(claims.filter(({ held }) => !held)).toEqual([]);
});

test("each kind of claim can fail", () => {
  const good = { number: 1, method: "POST", endpoint: "a", sentAtMs: 5000, endedAtMs: 5040, failure: "" };
  const bad = { ...good, failure: "502" };
  const verdicts = (records, deliveries) =>
    [
      failsOnly("", records),
      backWithin("", records, 4500, 1000),
      healthyWithin("", records, 0, 1000),
      noPostTwice(records, new Map([[1, deliveries]])),
    ].map(({ held }) => held);
  expect(verdicts([good], 1)).toEqual([true, true, true, true]);
  expect(verdicts([bad], 2)).toEqual([false, false, false, false]);
  expect(verdicts([{ ...good, endedAtMs: 7000 }], 1)).toEqual([true, false, false, true]);
  expect(verdicts([], 1)).toEqual([false, false, false, false]);
  const waits = [[good], [{ ...good, endedAtMs: 7000 }], []].map(
    (records) => noneWaits("", records, 1000).held,
  );
  expect(waits).toEqual([true, false, false]);
  const stranger = [{ ...good, stranger: true }];
  const guards = [
    [stranger, []],
    [stranger, [[1, 1]]],
    [[good], []],
  ].map(([records, seen]) => guardsHold(records, new Map(seen)).held);
  expect(guards).toEqual([true, false, false]);
});
