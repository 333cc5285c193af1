import { expect, test } from "vitest";
import { Lane } from "./lane.ts";

test("runs two, holds one, turns the next away, and has room again after a failure", async () => {
  const lane = new Lane(2, 1);
  const started = [];
  const job = () => new Promise((resolve, reject) => started.push({ resolve, reject }));
  const [first, ...rest] = Array.from({ length: 4 }, () => lane.run(job));
  expect([await rest.pop(), started.length]).toEqual([undefined, 2]);
  started[0].reject(new Error("down"));
  await expect(first).rejects.toThrow("down");
  expect(started).toHaveLength(3);
  for (const { resolve } of started) resolve("done");
  expect(await Promise.all(rest)).toEqual(["done", "done"]);
  void [lane.run(job), lane.run(job), lane.run(job)];
  expect(started).toHaveLength(5);
});
