import { expect, test } from "vitest";
import { createLog } from "./log.ts";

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
