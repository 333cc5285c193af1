import { parseDuration } from "../../../shared/duration.ts";
import { loadDefaultFile } from "../../agent/config/default-file.ts";
import type { AgentFile } from "../../agent/config/schema.ts";
import { type AgentSettings, mergeSettings } from "../../agent/config/settings.ts";
import type { TunnelSpec } from "../../agent/spec/spec.ts";
import {
  type Flag,
  type FlagValue,
  flagsHelp,
  invalidArguments,
  type ParsedFlags,
  parseFlags,
} from "../../config/flags.ts";

export interface Usage {
  /** After `culvert`. */
  synopsis: string;
  about: string;
  /** Under their headings. */
  flags: Record<string, readonly Flag[]>;
  /** Accepted, but not shown. */
  hidden?: readonly Flag[];
  /** The kind of tunnel that it serves, if it takes the modules' flags. */
  modules?: TunnelSpec["protocol"];
  examples: string[];
}

export interface Arguments extends ParsedFlags {
  policy?: object;
}

/** Loads the modules, unless every flag in `args` is one of `own`. */
export async function modulesFor(
  args: string[],
  own: readonly Flag[],
): Promise<typeof import("../../agent/spec/policy.ts") | undefined> {
  const isOwn = (arg: string): boolean => own.some(({ name }) => arg.split("=", 1)[0] === `--${name}`);
  return args.every((arg) => !arg.startsWith("-") || isOwn(arg))
    ? undefined
    : import("../../agent/spec/policy.ts");
}

/** Parses a command's arguments, or prints its help and returns nothing. `expected` names the positionals. */
export async function readArguments(
  args: string[],
  usage: Usage,
  expected?: string[],
): Promise<Arguments | undefined> {
  const own = [...Object.values(usage.flags).flat(), ...(usage.hidden ?? [])];
  const { modules: protocol } = usage;
  const modules = protocol && (await modulesFor(args, own));
  const parsed = parseFlags(args, [...own, ...(modules?.moduleFlags("http") ?? [])]);
  if (parsed.help) {
    const shown = { ...usage.flags, ...(protocol && modules && { Modules: modules.moduleFlags(protocol) }) };
    const groups = Object.entries(shown).map(([heading, flags]) => `${heading}:\n${flagsHelp(flags)}\n`);
    const examples = usage.examples.map((example) => `  culvert ${example}\n`);
    process.stdout.write(
      `Usage: culvert ${usage.synopsis}\n\n${usage.about}\n\n${groups.join("")}Example:\n${examples.join("")}`,
    );
    return undefined;
  }
  if (expected && parsed.positionals.length !== expected.length) {
    throw invalidArguments(
      `expected ${expected.join(" and ") || "only flags"}, as in: culvert ${usage.examples[0]}`,
    );
  }
  return { ...parsed, policy: protocol && modules?.policyOfFlags(parsed, protocol) };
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

/** ngrok's flags whose names are groups of keys in Piko's file. */
const aliases: Record<string, string> = { log: "log.destination", config: "config.path" };

/** The given ones of `flags` as a config file would hold them: `--tls.root-cas` is `tls: {root_cas}`. */
export function keysFromFlags<Keys>({ values }: ParsedFlags, flags: readonly Flag[]): Keys {
  const keys: Record<string, unknown> = {};
  for (const flag of flags) {
    const value = values.get(flag.name);
    if (value === undefined) continue;
    const path = (aliases[flag.name] ?? flag.name).replaceAll("-", "_").split(".");
    let parent = keys;
    for (const key of path.slice(0, -1)) {
      parent[key] ??= {};
      parent = parent[key] as Record<string, unknown>;
    }
    parent[path.at(-1) as string] = typed(flag, value);
  }
  return keys as Keys;
}

export function configPathOf({ values }: ParsedFlags): string | undefined {
  return (values.get("config.path") ?? values.get("config")) as string | undefined;
}

/**
 * The settings, and the file that holds the tunnels. Flags win over the environment, which wins over the
 * named file, which wins over the default file.
 */
export async function loadSettings(
  parsed: ParsedFlags,
  flags: readonly Flag[],
): Promise<{ settings: AgentSettings; file: AgentFile }> {
  const path = configPathOf(parsed);
  const expandEnv = parsed.values.get("config.expand-env") === true;
  const defaults = await loadDefaultFile();
  const file = path
    ? (await import("../../agent/config/file.ts")).loadAgentFile(path, { expandEnv })
    : defaults;
  const { CULVERT_AUTHTOKEN: authtoken, CULVERT_CONNECT_URL: connect_url } = process.env;
  const given = keysFromFlags<AgentFile>(parsed, flags);
  return { settings: mergeSettings(defaults, file, { authtoken, connect_url }, given), file };
}
