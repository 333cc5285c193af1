import { expect, test } from "vitest";
import { declareFlags } from "../config/flags.ts";
import { dispatch } from "./dispatch.ts";

const flags = { Options: declareFlags({ "name TEXT": "", "tag TEXT...": "", loud: "" }) };

/** What the command was run with. `group` puts it under `tool`, as `go`. */
async function given(line, declared, group = false) {
  let seen;
  const run = ({ positionals, values, fields }) => {
    seen = { words: positionals, fields, ...Object.fromEntries(values) };
  };
  const command = { about: "", flags, examples: ["a"], run, ...declared };
  await dispatch("tool", group ? { about: "", commands: { go: command } } : command, line.split(" "));
  return seen;
}

test.each([
  ["A [B]", "--loud", false],
  ["A [B]", "a", true],
  ["A [B]", "a b", true],
  ["A [B]", "a b c", false],
  ["[--all | NAME...]", "a b c", true],
  ["", "a", false],
])("whether the form %j takes %j: %s", async (form, line, taken) => {
  const result = expect(given(line, { forms: [form] }));
  if (taken) await result.resolves.toMatchObject({ words: line.split(" ") });
  else await result.rejects.toThrow(`expected ${form || "only flags"}, as in: tool a`);
});

test("a flag may come before the subcommand, even with that subcommand's name as its value", async () => {
  const seen = await given("--name go go a --tag -1 --tag --x", { forms: ["A"] }, true);
  expect(seen).toMatchObject({ words: ["a"], name: "go", tag: ["-1", "--x"] });
});

test("the first unknown flag is named", async () => {
  await expect(given("--nane a --other")).rejects.toThrow("unknown flag --nane; the nearest is --name");
});

test("undeclared flags are fields, in their order, for a command that takes them", async () => {
  const declared = { forms: ["[WORD...]"], fieldSwitches: /enabled$/ };
  const line = "-file --b 1 --a.enabled w --name n --enabled false --b=--x --pem -----BEGIN";
  const { fields, ...others } = await given(line, declared);
  expect(others).toEqual({ words: ["-file", "w"], name: "n" });
  expect(fields.join(" ")).toBe("b,1 a.enabled,true enabled,false b,--x pem,-----BEGIN");
  await expect(given("--secret --other x", declared)).rejects.toThrow("--secret needs a value");
});
