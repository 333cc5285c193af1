import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, test } from "vitest";
import { CulvertError } from "../../../shared/errors/error.ts";
import { sshLimits } from "../../../shared/limits/ssh.ts";
import { splitCommand } from "./split-command.ts";

const split = (line) => splitCommand(line).map(({ text }) => text);
const awkward = fc.string({ unit: fc.constantFrom(..."ab é'\"\\$`;#*\t\n") });
const quotings = [
  (word) => `'${word.replaceAll("'", "'\\''")}'`,
  (word) => `"${word.replace(/[$`"\\]/g, "\\$&")}"`,
  (word) => word.replace(/./gs, (char) => (char === "\n" ? "'\n'" : `\\${char}`)) || "''",
];
const quotedWords = fc.array(
  fc.tuple(awkward, fc.constantFrom(...quotings), fc.constantFrom(" ", "\t ", " \\\n")),
);
const lineOf = (words) => words.map(([word, quote, gap]) => quote(word) + gap).join("");

test("any words survive any quoting", () => {
  const property = fc.property(quotedWords, (words) => {
    expect(split(lineOf(words))).toEqual(words.map(([word]) => word));
  });
  fc.assert(property, { seed: 1 });
});

test("it agrees with sh", () => {
  const line = `${fc.sample(quotedWords, { seed: 2, numRuns: 50 }).map(lineOf).join("")} a"b\\c"'d'\\\ne "f\\\ng"`;
  expect(`${split(line).join("\0")}\0`).toBe(
    execFileSync("sh", ["-c", `printf '%s\\0' ${line}`], { encoding: "utf8" }),
  );
});

test("any text gives words that split to themselves, or a clear error", () => {
  const property = fc.property(awkward, (line) => {
    let words = [];
    try {
      words = splitCommand(line);
    } catch (error) {
      expect(error).toBeInstanceOf(CulvertError);
    }
    for (const word of words) expect(splitCommand(word.raw)).toEqual([word]);
  });
  fc.assert(property, { seed: 3, numRuns: 500 });
});

test("nothing is expanded", () => {
  expect(split("$HOME `id` a;b #c * ~")).toEqual(["$HOME", "`id`", "a;b", "#c", "*", "~"]);
});

test.each([
  ["a 'b", "' is never closed"],
  ['a "b\\"', '" is never closed'],
  ["a\\", "backslash"],
  ["a".repeat(sshLimits.commandChars + 1), "characters long"],
])("refusal %#", (line, message) => expect(() => split(line)).toThrow(message));
