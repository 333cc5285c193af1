import { expect, onTestFinished, test, vi } from "vitest";
import { createLog, logLater } from "./log.ts";

test("a named subsystem logs below the level, and each line has one subsystem", () => {
  const lines = [];
  const log = createLog({ level: "warn", subsystems: ["gossip"] }, { write: (line) => lines.push(line) });
  log.info("hidden");
  log.warn("shown");
  log.child({ subsystem: "proxy" }).info("hidden");
  log.child({ node: "a" }).child({ subsystem: "gossip" }).child({ peer: "b" }).debug("detail");
  expect(lines.map((line) => line.replace(/"ts":"[\dTZ:.-]{24}",/, ""))).toEqual([
    '{"level":"warn","subsystem":"main","msg":"shown"}\n',
    '{"level":"debug","subsystem":"gossip","node":"a","peer":"b","msg":"detail"}\n',
  ]);
});

test("a line that is made later keeps its time and its place", () => {
  vi.useFakeTimers({ now: 1000 });
  onTestFinished(() => vi.useRealTimers());
  let text = "";
  const log = createLog({ level: "info", subsystems: [] }, { write: (lines) => (text += lines) });
  logLater(() => log.info("first"));
  vi.advanceTimersByTime(5);
  log.info("second");
  expect(
    text
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { ts: "1970-01-01T00:00:01.000Z", msg: "first" },
    { ts: "1970-01-01T00:00:01.005Z", msg: "second" },
  ]);
});
