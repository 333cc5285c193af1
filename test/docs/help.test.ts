import { readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { root, runCulvert } from "../harness/process.ts";
import { pages } from "./pages.ts";

/** The `--help` of each command and subcommand, by its words. */
const helps = new Map();

function subcommandsIn(help) {
  const listed = /^Commands:\n((?: {2}.*\n)+)/m.exec(help)?.[1];
  if (listed) return listed.match(/(?<=^ {2})\S+/gm);
  return /^Usage: culvert \w+ (\w+(?:\|\w+)+) \.\.\./.exec(help)?.[1].split("|") ?? [];
}

async function readHelp(words) {
  const { code, stdout, output } = await runCulvert([...words, "--help"]);
  expect(code, output).toBe(0);
  helps.set(words.join(" "), stdout);
  for (const name of subcommandsIn(stdout)) await readHelp([...words, name]);
}

beforeAll(() => readHelp([]), 180_000);

/** The words after each `culvert` in some shell text, with quoted values left out. */
function callsIn(shell) {
  const plain = shell.replaceAll("\\\n", " ").replace(/'[^']*'|"[^"\n]*"/g, "VALUE");
  const calls = plain.matchAll(/(?:^ *|[(|] *|&& |sudo |npx )culvert +([^\n|#)]+)/gm);
  return [...calls].map(([, line]) => line.trim().split(/\s+/));
}

function mistakesIn(words) {
  const [name, second] = words[0] === "server" ? (words[1] === "status" ? ["status"] : ["relay"]) : words;
  if (/^(--help|--version|[A-Z]+)$/.test(name)) return [];
  if (!helps.has(name)) return [`no command ${name}`];
  const help = helps.get(`${name} ${second}`) ?? helps.get(name);
  const takesWord = name === "api" || subcommandsIn(help).length > 0;
  if (takesWord && /^[a-z]/.test(second ?? "") && !help.split(/[\s|]+/).includes(second.replace("\\", ""))) {
    return [`no ${name} ${second}`];
  }
  // The flags of `culvert api` are a request's fields, which only the API can judge.
  if (name === "api") return [];
  const known = [...help.matchAll(/^ {2}(?:-\w, )?(--[\w.-]+)/gm)].map(([, flag]) => flag);
  const own = words.includes("--") ? words.slice(0, words.indexOf("--")) : words;
  const flags = own.filter((word) => word.startsWith("--")).map((word) => word.split("=")[0]);
  return flags.filter((flag) => ![...known, "--help"].includes(flag)).map((flag) => `no ${name} ${flag}`);
}

test("culvert --help lists every command", () => {
  const files = readdirSync(join(root, "relay/cli/commands")).map((name) => name.replace(/\..*/, ""));
  expect(new Set(subcommandsIn(helps.get("")))).toEqual(new Set(files));
  expect([...helps.keys()]).toEqual(expect.arrayContaining(["agent tcp", "config check", "service stop"]));
});

test("every --help has an example of its own command, with flags that exist", () => {
  for (const [words, help] of helps) {
    const calls = callsIn(help.split("\nExample:\n")[1] ?? "");
    expect(calls.map((call) => call.join(" ")).join("\n"), words).toMatch(new RegExp(`^${words}\\b`, "m"));
    expect(calls.flatMap(mistakesIn), words).toEqual([]);
  }
});

test("a wrong command, subcommand or flag in an example would be noticed", () => {
  const shell = "sudo culvert service install --confg x\na=$(culvert agent udp | cat)\nculvert host";
  expect(callsIn(shell).flatMap(mistakesIn)).toEqual([
    "no service --confg",
    "no agent udp",
    "no command host",
  ]);
});

test.each(pages)("the commands and flags in $path exist", ({ prose, examples }) => {
  const inline = [...prose.matchAll(/`(culvert [^`]+)`/g)].map(([, code]) => code.replaceAll("\n", " "));
  const blocks = examples.filter(({ language }) => language === "sh").map(({ code }) => code);
  expect([...inline, ...blocks].flatMap(callsIn).flatMap(mistakesIn)).toEqual([]);
});

test.concurrent.each([
  ["htp 3000", 'no command "htp"; the nearest is http'],
  ["dev --prot 1", "--port"],
  ["edge", "--state"],
  ["status --url x", "the nearest is --server.url"],
  ["api tunnels list", "culvert dev prints"],
])("culvert %s is refused in the common form", async (line, hint) => {
  const { code, stderr } = await runCulvert(line.split(" "));
  expect(stderr).toMatch(/^culvert: invalid arguments: .*\(ERR_CULVERT_INVALID_ARGUMENTS\)\n/);
  expect(stderr).toContain(hint);
  expect(code).toBe(1);
});

test.concurrent.each(["relay --config", "config check --config.path", "api tunnels list --config.path"])(
  "culvert %s names the config file, as the other spelling does",
  async (line) => {
    const { stderr } = await runCulvert([...line.split(" "), "absent.yaml"]);
    expect(stderr).toContain("absent.yaml: no such file");
  },
);
