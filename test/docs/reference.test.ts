import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { errorKinds, referencePages } from "../../scripts/reference.ts";
import { root } from "../harness/process.ts";

test("the errors, limits and table of modules match the code (npm run docs rewrites them)", async () => {
  for (const [path, text] of Object.entries(await referencePages())) {
    expect(readFileSync(join(root, path), "utf8")).toBe(text);
  }
});

test("no two errors share a code", async () => {
  const codes = (await errorKinds()).map(({ code }) => code);
  expect(codes.filter((code, index) => codes.indexOf(code) !== index)).toEqual([]);
});
