import { expect, onTestFinished, test, vi } from "vitest";
import { agentLimits } from "./limits/agent.ts";
import { backoffMs, mayResend } from "./retry.ts";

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

const methods = ["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE", "POST", "PATCH"];
const resent = (failure, request = {}) =>
  methods.filter((method) => mayResend(failure, { method, replayable: true, ...request }));

test.for(["path", "service"])(
  "after the %s fails, the method matters once a service may see two copies",
  (side) => {
    expect(resent({ side, seen: "no" })).toEqual(methods);
    expect(resent({ side, seen: "maybe" })).toEqual(["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE"]);
    expect(resent({ side, seen: "pending" })).toEqual(["GET", "HEAD", "OPTIONS"]);
  },
);

test("nothing is sent again without its body, or when the request itself failed", () => {
  expect(resent({ side: "path", seen: "no" }, { replayable: false })).toEqual([]);
  expect(resent({ side: "request", seen: "no" })).toEqual([]);
});

test("only a copy that may have been seen counts against the limit", () => {
  expect(resent({ side: "path", seen: "maybe" }, { deliveriesLeft: 0 })).toEqual([]);
  expect(resent({ side: "path", seen: "no" }, { deliveriesLeft: 0 })).toEqual(methods);
});
