import { expect, test } from "vitest";
import { formatHolding, parseHolding } from "../cluster/keys.ts";
import { grantedTimeoutMs } from "./timeout.ts";

test.each([
  ["none stated", 30, 3600, {}, 30],
  ["0 stated", 30, 3600, { timeoutMs: 0 }, 30],
  ["none stated, and no default", 0, 3600, {}, Infinity],
  ["none stated, and a default over the ceiling", 7200, 3600, {}, 7200],
  ["a longer one", 5, 3600, { timeoutMs: 120_000 }, 120],
  ["a shorter one", 30, 3600, { timeoutMs: 2000 }, 2],
  ["a longer one that the agent keeps", 30, 3600, { timeoutMs: 120_000, timesOut: true }, 121],
  ["a shorter one that the agent keeps", 30, 3600, { timeoutMs: 2000, timesOut: true }, 30],
  ["one over the ceiling", 30, 60, { timeoutMs: 120_000, timesOut: true }, 60],
  ["one over a default that is over the ceiling", 90, 60, { timeoutMs: 120_000 }, 90],
  ["no ceiling", 30, 0, { timeoutMs: 9_000_000 }, 9000],
])("%s", (_, timeout, ceiling, hello, seconds) => {
  const config: any = { proxy: { timeout: timeout * 1000, max_timeout: ceiling * 1000 } };
  expect(grantedTimeoutMs(config, hello)).toBe(seconds * 1000);
});

test.each([undefined, 121_000, Infinity])("other relays learn a wait of %s", (timeoutMs) => {
  for (const policyId of ["", "123"]) {
    const holding = { count: 2, protocol: "http", policyId, timeoutMs } as const;
    expect(parseHolding(formatHolding(holding))).toEqual(holding);
  }
});
