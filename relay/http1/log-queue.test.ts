import fc from "fast-check";
import { expect, test } from "vitest";
import { startProcess } from "../../test/harness/process.ts";
import { until } from "../../test/harness/wait.ts";
import { isoTime, LogQueue } from "./log-queue.ts";

test("entries are written in order, in bounded batches, with nobody asking", async () => {
  const batches = [];
  const queue = new LogQueue((entries) => batches.push(entries));
  const all = Array.from({ length: 300 }, (_, index) => index);
  for (const entry of all) queue.add(entry);
  await until(() => batches.length === 3);
  expect([batches.flat(), batches[0].length]).toEqual([all, 128]);
});

test("what waits is written when the process crashes", async () => {
  const program = `
    import { LogQueue } from "${new URL("log-queue.ts", import.meta.url)}";
    new LogQueue((entries) => console.log(entries.join(" "))).add("last words");
    throw new Error("crash");`;
  const run = startProcess(process.execPath, ["--import", "tsx", "--input-type=module", "-e", program]);
  expect(await run.exited).toBe(1);
  expect(run.output).toMatch(/^last words$/m);
});

test("times are as Date gives them", () => {
  const time = fc.oneof(fc.nat(3000), fc.integer({ min: 1.7e12, max: 1.7e12 + 3000 }));
  fc.assert(
    fc.property(time, (atMs) => isoTime(atMs) === new Date(atMs).toISOString()),
    { seed: 5 },
  );
});
