import { emptyAdvice, findEmpty } from "../../shared/empty.ts";
import { configErrors } from "../../shared/errors/config.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { nearest } from "./nearest.ts";

export interface Flag {
  /** Without the dashes. */
  name: string;
  /** `list` splits at commas and may be repeated; `repeated` may be repeated and keeps its commas. */
  kind: "boolean" | "string" | "list" | "repeated";
  help: string;
  /** What `--help` shows for the value. */
  placeholder?: string;
  /** An empty value is refused, since it would let more through. */
  guard?: boolean;
}

export type FlagValue = boolean | string | string[];

export interface ParsedFlags {
  values: Map<string, FlagValue>;
  positionals: string[];
  help: boolean;
}

/** Go's spellings and YAML 1.1's. */
export function parseBoolean(text: string): boolean | undefined {
  if (/^(1|t|true|y|yes|on)$/i.test(text)) return true;
  return /^(0|f|false|n|no|off)$/i.test(text) ? false : undefined;
}

/** Reads `--name value`, `--name=value`, `--switch` and `--switch=false`. Errors never repeat a value. */
export function parseFlags(args: readonly string[], flags: readonly Flag[]): ParsedFlags {
  const parsed: ParsedFlags = { values: new Map(), positionals: [], help: false };
  const rest = [...args];
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    if (arg === "--") parsed.positionals.push(...rest.splice(0));
    else if (arg === "--help" || arg === "-h") parsed.help = true;
    else if (!/^-./.test(arg)) parsed.positionals.push(arg);
    else {
      const [, name = "", inline] = /^--?([^=\s]*)(?:[=\s](.*))?$/s.exec(arg) ?? [];
      const flag = findFlag(name, flags);
      const text = inline ?? (flag.kind === "boolean" ? "true" : rest.shift());
      // A shell drops an unset variable, and ssh an empty word. The next flag must not become a secret.
      const isFlag = inline === undefined && flags.some((next) => text?.split("=")[0] === `--${next.name}`);
      if (text === undefined || isFlag) throw invalidArguments(`--${name} needs a value`);
      if (flag.guard && findEmpty(flag.kind === "list" ? text.split(",") : text)) {
        throw invalidArguments(`--${name} ${emptyAdvice}`);
      }
      parsed.values.set(flag.name, flagValue(flag, text, parsed.values.get(flag.name)));
    }
  }
  return parsed;
}

function flagValue(flag: Flag, text: string, earlier: FlagValue | undefined): FlagValue {
  if (flag.kind === "string") return text;
  if (flag.kind === "boolean") {
    const value = parseBoolean(text);
    if (value === undefined) throw invalidArguments(`--${flag.name} takes true or false`);
    return value;
  }
  const items = flag.kind === "list" ? splitList(text) : [text];
  return Array.isArray(earlier) ? [...earlier, ...items] : items;
}

export function splitList(text: string): string[] {
  return text.split(",").flatMap((item) => item.trim() || []);
}

/** ngrok's and Piko's names for the config file. A command that has one takes the other too. */
const configFlagNames = ["config", "config.path"];

function findFlag(name: string, flags: readonly Flag[]): Flag {
  const spellings = configFlagNames.includes(name) ? configFlagNames : [];
  const flag = flags.find((f) => f.name === name) ?? flags.find((f) => spellings.includes(f.name));
  if (flag) return flag;
  const names = flags.map((known) => known.name);
  const guess = names.find((known) => known.endsWith(`.${name}`)) ?? nearest(name, names);
  throw invalidArguments(`unknown flag --${name}${guess ? `; the nearest is --${guess}` : ""}`);
}

export function invalidArguments(detail: string): CulvertError {
  return new CulvertError(configErrors.INVALID_ARGUMENTS, detail);
}

/** The flag list of a `--help` text, ending in a newline. */
export function flagsHelp(flags: readonly Flag[]): string {
  const entries = flags.map(({ name, kind, help, placeholder }) => {
    const value = kind === "boolean" ? "" : ` ${placeholder ?? (kind === "list" ? "A,B" : "VALUE")}`;
    const lines = help.match(/\S.{0,92}(?=\s|$)|\S+/g) ?? [];
    return `  --${name}${value}\n${lines.map((line) => `      ${line}\n`).join("")}`;
  });
  return entries.join("");
}
