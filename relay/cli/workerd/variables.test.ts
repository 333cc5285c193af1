import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parseVariables, withVariables } from "./variables.ts";
import { workerRuntime } from "./workerd-config.ts";

test("a variables file takes comments, quotes, export and any letter case", () => {
  const text = `# note\n\nexport CULVERT_A = x#y # z\n\tculvert_b="p # q" # r\nCULVERT_C='{"a":"b"}'\nCULVERT_D=\n`;
  expect(parseVariables(text, "f")).toEqual({
    CULVERT_A: "x#y",
    CULVERT_B: "p # q",
    CULVERT_C: '{"a":"b"}',
    CULVERT_D: "",
  });
});

test.each([
  ["\nhunter2", "f:2: expected CULVERT_NAME=value"],
  ['CULVERT_A="hunter2', "f:1: a quoted value must start and end with the same plain quote"],
  [
    "\nCULVERT_PROXY_AUTH_AUDIENCE= # ours",
    "f:2: CULVERT_PROXY_AUTH_AUDIENCE is empty; fill it in, or remove it to do without it",
  ],
  ["CULVERT_A=${KEY}", "f:1: CULVERT_A names a variable, and this file expands none; write the value itself"],
  ["CULVERT_A=1\nCULVERT_A=hunter2", "f:2: CULVERT_A is set twice"],
])("%j is refused by line, without its text", (text, detail) => {
  expect(() => parseVariables(text, "f")).toThrow(expect.objectContaining({ detail }));
});

test("workerd here runs the worker as wrangler.toml does on Cloudflare", () => {
  const toml = readFileSync(new URL("../../../wrangler.toml", import.meta.url), "utf8");
  const value = (key) => JSON.parse(new RegExp(`^${key} = (.*)$`, "m").exec(toml)[1]);
  const bindings = [...toml.matchAll(/name = "(\w+)", class_name = "(\w+)"/g)].map((match) => match.slice(1));
  expect(workerRuntime).toEqual({
    compatibilityDate: value("compatibility_date"),
    compatibilityFlags: value("compatibility_flags"),
    durableObjects: Object.fromEntries(bindings),
  });
  expect(value("new_sqlite_classes")).toEqual(Object.values(workerRuntime.durableObjects));
});

test.each(["plain", "", "a b # c", `it's "odd"`, '{"kty":"EC"}'])(
  "%j is set in a file, whose other lines stay",
  (value) => {
    const text = withVariables("# note\nexport CULVERT_A = old\nCULVERT_AB=kept\n", {
      CULVERT_A: value,
      CULVERT_C: value,
    });
    expect(parseVariables(text, "edge.env")).toEqual({
      CULVERT_A: value,
      CULVERT_AB: "kept",
      CULVERT_C: value,
    });
    expect(text).toMatch(/^# note\n/);
    expect(() => withVariables(text, { CULVERT_A: `${value}\nCULVERT_B=1` })).toThrow("line break");
  },
);
