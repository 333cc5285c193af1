import type { z } from "zod";
import { emptyAdvice, findEmpty } from "../../shared/empty.ts";
import { formatPath } from "../../shared/problem.ts";
import { blankVariables, emptyGuards } from "./empty-guards.ts";
import { expandEnv } from "./expand-env.ts";
import { type Flag, fileFlags, type ParsedFlags } from "./flags.ts";
import { leavesOf, type Shape, shapeOf } from "./shape.ts";
import { readTextFile } from "./text-file.ts";
import { validate } from "./validate.ts";
import { fromText, type Problem, readYaml, type Settings } from "./yaml.ts";
import { invalidConfig } from "./yaml-document.ts";

function flagName(path: string[]): string {
  return path.join(".").replaceAll("_", "-");
}

function flagKind({ kind, element }: Shape): Flag["kind"] | undefined {
  if (kind === "array") return shapeOf(element).kind === "string" ? "list" : undefined;
  if (kind === "record") return undefined;
  return kind === "boolean" ? "boolean" : "string";
}

/** A dotted flag for each key (`proxy.bind_addr` gives `--proxy.bind-addr`), after the two that name the file. */
export function flagsOf(schema: z.ZodType): Flag[] {
  const flags = leavesOf(shapeOf(schema)).flatMap(({ path, shape }): Flag[] => {
    const kind = flagKind(shape);
    if (!kind) return [];
    const fallback = shape.fallback ? String(shape.fallback) : "";
    const notes = [
      shape.description,
      fallback && `Default: ${fallback}.`,
      shape.env && `Or set ${shape.env}.`,
    ];
    const help = notes.filter(Boolean).join(" ");
    const placeholder = shape.placeholder ?? (shape.kind === "number" ? "NUMBER" : undefined);
    return [{ name: flagName(path), kind, placeholder, guard: Boolean(shape.guard), help }];
  });
  return [...fileFlags, ...flags];
}

/** A config file's text as settings, with variables expanded if `env` is given. `name` is for errors. */
export function readSettings(
  schema: z.ZodType,
  text: string,
  name: string,
  env?: NodeJS.ProcessEnv,
): Settings {
  const blanks = env ? blankVariables(text, name, schema, env) : [];
  const named = new Set(blanks.map(({ path }) => formatPath(path)));
  const unnamed = ({ path }: Problem): boolean =>
    !path.some((_, end) => named.has(formatPath(path.slice(0, end + 1))));
  const expanded = env ? expandEnv(text, env) : text;
  try {
    const problems = [...blanks, ...emptyGuards(expanded, name, schema).filter(unnamed)];
    return { ...readYaml(expanded, name, schema), problems };
  } catch (error) {
    // `[$A, $B]` is not YAML once A is gone, and the variable is the cause.
    throw blanks[0] ? invalidConfig(blanks[0].text) : error;
  }
}

/** One YAML text, checked. */
export function parseConfig<Schema extends z.ZodType>(
  schema: Schema,
  text: string,
  name: string,
  env?: NodeJS.ProcessEnv,
): z.output<Schema> {
  return validate(schema, readSettings(schema, text, name, env));
}

/** A flag wins over the file, which wins over a key's environment variable, which wins over its default. */
export function loadConfig<Schema extends z.ZodType>(
  schema: Schema,
  { values }: Pick<ParsedFlags, "values">,
  env: NodeJS.ProcessEnv = process.env,
): z.output<Schema> {
  const file = values.get("config.path") as string | undefined;
  const settings: Settings = file
    ? readSettings(schema, readTextFile(file), file, values.get("config.expand-env") ? env : undefined)
    : { value: {}, origin: () => undefined };
  return completeConfig(schema, settings, values, env);
}

/** Lays flags and variables over the settings of a file, and checks the whole. */
export function completeConfig<Schema extends z.ZodType>(
  schema: Schema,
  settings: Settings,
  values: ParsedFlags["values"],
  env: NodeJS.ProcessEnv,
): z.output<Schema> {
  const overridden = new Map<string, string>();
  for (const { path, shape } of leavesOf(shapeOf(schema))) {
    const flag = values.get(flagName(path));
    const given =
      flag ?? (shape.env ? (shape.guard ? env[shape.env] : env[shape.env] || undefined) : undefined);
    const parent = given === undefined ? undefined : parentOf(settings.value, path);
    const key = path.at(-1) ?? "";
    if (!parent || (flag === undefined && (parent[key] ?? "") !== "")) continue;
    if (shape.guard && flag === undefined && findEmpty(given))
      throw invalidConfig(`$${shape.env} ${emptyAdvice}`);
    parent[key] = typeof given === "string" ? fromText(given, shape) : given;
    overridden.set(formatPath(path), flag === undefined ? `$${shape.env}` : `--${flagName(path)}`);
  }
  return validate(schema, {
    value: settings.value,
    problems: settings.problems?.filter(({ path }) => !overridden.has(formatPath(path))),
    origin: (path) =>
      overridden.get(formatPath(path.filter((key) => typeof key !== "number"))) ?? settings.origin(path),
  });
}

/** The object that holds a key, made if need be. Undefined where the file has something else, which is refused later. */
function parentOf(root: unknown, path: string[]): Record<string, unknown> | undefined {
  let parent = root as Record<string, unknown>;
  for (const key of path.slice(0, -1)) {
    if (typeof parent !== "object") break;
    parent[key] ??= {};
    parent = parent[key] as Record<string, unknown>;
  }
  return typeof parent === "object" ? parent : undefined;
}
