import type { z } from "zod";
import { configLimits } from "../../shared/limits/config.ts";
import { formatPath, mostSpecific } from "../../shared/problem.ts";
import { nearest } from "./nearest.ts";
import { childShape, type KeyPath, leavesOf, type Shape, shapeOf } from "./shape.ts";
import type { Settings } from "./yaml.ts";
import { invalidConfig } from "./yaml-document.ts";

const typeNames: Record<string, string> = {
  object: "`key: value` lines",
  record: "`key: value` lines",
  array: "a list",
  boolean: "true or false",
  string: "a single value",
  number: "a number",
  int: "a whole number",
};

/** The parsed settings, or an error that lists each problem with its place. No value is ever repeated. */
export function validate<Schema extends z.ZodType>(schema: Schema, settings: Settings): z.output<Schema> {
  const problems = settings.problems?.slice(0, configLimits.reportedProblems) ?? [];
  if (problems.length > 0) throw invalidConfig(problems.map(({ text }) => text).join("\n  "));
  const result = schema.safeParse(settings.value, {
    error: (issue) => {
      if (issue.code !== "invalid_type") return undefined;
      return issue.input === undefined
        ? "is required"
        : `expected ${typeNames[issue.expected] ?? issue.expected}`;
    },
  });
  if (result.success) return result.data;
  const found = result.error.issues
    .map(mostSpecific)
    .flatMap((issue): { path: KeyPath; message?: string }[] =>
      issue.code === "unrecognized_keys"
        ? issue.keys.map((key) => ({ path: [...issue.path, key] }))
        : [issue],
    );
  const lines = found.slice(0, configLimits.reportedProblems).map(({ path, message }) => {
    const parts = message ? [formatPath(path), message] : [unknownKey(shapeOf(schema), path)];
    return [settings.origin(path), ...parts].filter(Boolean).join(": ");
  });
  if (found.length > lines.length) lines.push(`and ${found.length - lines.length} more`);
  throw invalidConfig(lines.join("\n  "));
}

function unknownKey(root: Shape, path: KeyPath): string {
  const parent = path.slice(0, -1);
  // `{secret:value}` with no space is one key, so stop where a value could begin.
  const key = String(path.at(-1))
    .replace(/[:=\s].*/s, "")
    .slice(0, 100);
  const shape = parent.reduce(childShape, root);
  const siblings = [shape, ...(shape.options ?? []).map(shapeOf)].flatMap(({ fields }) =>
    Object.keys(fields ?? {}),
  );
  const guess = nearest(key, siblings);
  const named = `unknown key ${JSON.stringify(formatPath([...parent, key]))}`;
  const below = leavesOf(shape).find((leaf) => leaf.path.length > 1 && leaf.path.join(".").endsWith(key));
  if (below && key.length > 3)
    return `${named}; it belongs under ${formatPath([...parent, ...below.path.slice(0, -1)])}`;
  return guess ? `${named}; the nearest known key is "${formatPath([...parent, guess])}"` : named;
}
