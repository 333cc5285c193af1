import { parseDuration } from "../../shared/duration.ts";
import { emptyAdvice, findEmpty } from "../../shared/empty.ts";
import { configErrors } from "../../shared/errors/config.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { isSecretName } from "../../shared/secret-names.ts";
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
  /** Accepted, but left out of `--help`. */
  hidden?: boolean;
  /** For `keysFromFlags`, if that is not its name. */
  key?: string;
}

export type FlagValue = boolean | string | string[];

export interface ParsedFlags {
  values: Map<string, FlagValue>;
  positionals: string[];
  /** The flags that nobody declared, in their order, where `parseFlags` was told to take them. */
  fields: [name: string, text: string][];
  help: boolean;
}

/**
 * Flags from `"name PLACEHOLDER": "help"`. One with no placeholder is a switch, `A,B` is a list, and one that ends
 * in `...` may be repeated. `keysFromFlags` checks a `DURATION`, a `NUMBER` and `one|of|these`.
 */
export function declareFlags(rows: Record<string, string>): Flag[] {
  return Object.entries(rows).map(([row, help]) => {
    const [name = "", placeholder] = row.split(" ");
    if (!placeholder) return { name, kind: "boolean", help };
    const kind = placeholder === "A,B" ? "list" : placeholder.endsWith("...") ? "repeated" : "string";
    return { name, kind, placeholder, help };
  });
}

export const expandEnvFlags: Flag[] = declareFlags({
  "config.expand-env": "Replace $NAME, ${NAME} and ${NAME:default} in the file with environment variables.",
});

export const fileFlags: Flag[] = [
  ...declareFlags({ "config.path FILE": "A YAML file of settings. Flags override it." }),
  ...expandEnvFlags,
];

/** Go's spellings and YAML 1.1's. */
export function parseBoolean(text: string): boolean | undefined {
  if (/^(1|t|true|y|yes|on)$/i.test(text)) return true;
  return /^(0|f|false|n|no|off)$/i.test(text) ? false : undefined;
}

/**
 * Reads `--name value`, `--name=value`, `--switch` and `--switch=false`. Errors never repeat a value.
 * With `fieldSwitches`, an unknown flag is a field, which needs a value unless its name matches.
 */
export function parseFlags(
  args: readonly string[],
  flags: readonly Flag[],
  fieldSwitches?: RegExp,
): ParsedFlags {
  const parsed: ParsedFlags = { values: new Map(), positionals: [], fields: [], help: false };
  const rest = [...args];
  // A shell drops an unset variable, and ssh an empty word. The next flag must not become a secret.
  const isFlag = (word: string): boolean =>
    fieldSwitches ? /^--[a-z]/.test(word) : flags.some(({ name }) => word.split("=")[0] === `--${name}`);
  const nextValue = (name: string, isSwitch: boolean): string => {
    if (isSwitch) return "true";
    const word = rest.shift();
    if (word === undefined || isFlag(word)) throw invalidArguments(`--${name} needs a value`);
    return word;
  };
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    if (arg === "--") parsed.positionals.push(...rest.splice(0));
    else if (arg === "--help" || arg === "-h") parsed.help = true;
    else if (!(fieldSwitches ? /^--/ : /^-./).test(arg)) parsed.positionals.push(arg);
    else {
      const [, name = "", inline] = /^--?([^=\s]*)(?:[=\s](.*))?$/s.exec(arg) ?? [];
      const flag = findFlag(name, flags);
      if (flag) {
        const text = inline ?? nextValue(name, flag.kind === "boolean");
        parsed.values.set(flag.name, flagValue(flag, text, parsed.values.get(flag.name)));
      } else if (fieldSwitches) {
        const isBare = fieldSwitches.test(name) && !/^(true|false)$/.test(rest[0] ?? "");
        parsed.fields.push([name, inline ?? nextValue(name, isBare)]);
      } else throw unknownFlag(name, flags);
    }
  }
  return parsed;
}

function flagValue(flag: Flag, text: string, earlier: FlagValue | undefined): FlagValue {
  if (flag.guard && findEmpty(flag.kind === "list" ? text.split(",") : text)) {
    throw invalidArguments(`--${flag.name} ${emptyAdvice}`);
  }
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

function findFlag(name: string, flags: readonly Flag[]): Flag | undefined {
  const spellings = configFlagNames.includes(name) ? configFlagNames : [];
  return flags.find((f) => f.name === name) ?? flags.find((f) => spellings.includes(f.name));
}

function unknownFlag(name: string, flags: readonly Flag[]): CulvertError {
  const names = flags.map((known) => known.name);
  const guess = names.find((known) => known.endsWith(`.${name}`)) ?? nearest(name, names);
  return invalidArguments(`unknown flag --${name}${guess ? `; the nearest is --${guess}` : ""}`);
}

export function mayHoldSecret(argument: string): boolean {
  const flag = /^--([^=]*)/.exec(argument)?.[1] ?? "";
  return isSecretName(flag) || /-key$|header-add$/.test(flag) || /:\/\/[^/]*@/.test(argument);
}

export function invalidArguments(detail: string): CulvertError {
  return new CulvertError(configErrors.INVALID_ARGUMENTS, detail);
}

function typed({ name, placeholder = "" }: Flag, value: FlagValue): unknown {
  if (typeof value !== "string") return value;
  const refuse = (expected: string): never => {
    throw invalidArguments(`--${name} takes ${expected}`);
  };
  if (placeholder === "DURATION") {
    const ms = parseDuration(value) ?? refuse("a duration such as 500ms, 30s or 1m");
    return ms < 2 ** 31 ? Math.max(0, ms) : refuse("at most 596h");
  }
  if (placeholder === "NUMBER") return /^-?\d+$/.test(value) ? Number(value) : refuse("a whole number");
  const choices = placeholder.split("|");
  if (choices.length === 1) return value;
  return choices.includes(value.toLowerCase()) ? value.toLowerCase() : refuse(`one of ${choices.join(", ")}`);
}

/** The given ones of `flags` as a config file would hold them: `--tls.root-cas` is `tls: {root_cas}`. */
export function keysFromFlags<Keys>({ values }: ParsedFlags, flags: readonly Flag[]): Keys {
  const keys: Record<string, unknown> = {};
  for (const flag of flags) {
    const value = values.get(flag.name);
    if (value === undefined) continue;
    const path = (flag.key ?? flag.name).replaceAll("-", "_").split(".");
    let parent = keys;
    for (const key of path.slice(0, -1)) {
      parent[key] ??= {};
      parent = parent[key] as Record<string, unknown>;
    }
    parent[path.at(-1) as string] = typed(flag, value);
  }
  return keys as Keys;
}
