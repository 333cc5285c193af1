import { expect, test } from "vitest";
import { checkNodeRelease } from "./node-release.ts";

test.each([
  ["20.19.0", "2026-04-30"],
  ["21.7.3", "2024-06-01"],
  ["22.1.0", "2027-04-30"],
  ["25.0.0", "2026-06-01"],
  ["26.2.0", "2029-04-30"],
  ["27.0.0", "2030-03-31"],
])("Node %s is fine until %s", (version, lastDay) => {
  const levelAfter = (days) =>
    checkNodeRelease(version, new Date(Date.parse(lastDay) + days * 86_400_000)).level;
  expect([levelAfter(0.9), levelAfter(1)]).toEqual(["ok", "warn"]);
});
