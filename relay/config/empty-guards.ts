import type { z } from "zod";
import { emptyAdvice, findEmpty } from "../../shared/empty.ts";
import { formatPath } from "../../shared/problem.ts";
import { expandEnv } from "./expand-env.ts";
import { childShape, type KeyPath, type Shape, shapeOf } from "./shape.ts";
import { type Problem, readYaml } from "./yaml.ts";
import { invalidConfig } from "./yaml-document.ts";

/** Stands for a blank variable, by its offset in the file. A private-use character is plain text to YAML. */
const mark = /\uE000(\d+)\uE000/;

function holdsGuard({ guard, fields, element }: Shape): boolean {
  const children = element ? [element] : Object.values(fields ?? {});
  return Boolean(guard) || children.some((child) => holdsGuard(shapeOf(child)));
}

/** Each guard that a file gives, and each single value that stands where a section with guards belongs. */
function* guardsIn(value: unknown, shape: Shape, path: KeyPath): Generator<[unknown, Shape, KeyPath]> {
  if (shape.guard || typeof value !== "object" || value === null) {
    if (holdsGuard(shape)) yield [value, shape, path];
    return;
  }
  for (const [key, item] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    yield* guardsIn(item, childShape(shape, key), [...path, key]);
  }
}

/** The guards that are written empty. `text` has its variables expanded. */
export function emptyGuards(text: string, name: string, schema: z.ZodType): Problem[] {
  const { value: file, origin } = readYaml(text, name);
  return [...guardsIn(file, shapeOf(schema), [])].flatMap(([value, { guard, kind }, top]) => {
    const checked = guard === "strict" || (guard && kind === "string" && value !== "");
    const below = checked && findEmpty(value);
    if (!below) return [];
    const path = [...top, ...below];
    return { path, text: `${origin(path)}: ${formatPath(path)} ${emptyAdvice}` };
  });
}

/** The file with a mark in place of each blank variable, which shows where they fall. Undefined if that is not YAML. */
export function readMarked(
  text: string,
  env: NodeJS.ProcessEnv,
): { file: unknown; blanks: Map<number, string> } {
  const blanks = new Map<number, string>();
  const marked = expandEnv(text, env, (written, offset) => {
    blanks.set(offset, written);
    return `\uE000${offset}\uE000`;
  });
  try {
    return { file: readYaml(marked, "").value, blanks };
  } catch {
    return { file: undefined, blanks };
  }
}

/** The variables under guards that come out blank. */
export function blankVariables(
  text: string,
  name: string,
  schema: z.ZodType,
  env: NodeJS.ProcessEnv,
): Problem[] {
  const { file, blanks } = readMarked(text, env);
  if (blanks.size === 0) return [];
  const describe = (offset: number): string => {
    // What follows a stray $ may be the rest of a password.
    const variable = /^\$(?:\{(\w+)|([A-Z][A-Z\d_]+)$)/.exec(blanks.get(offset) ?? "");
    const named = variable ? `the variable ${variable[1] ?? variable[2]}` : "the variable after a $";
    return `${name}:${text.slice(0, offset).split("\n").length}: ${named} is unset or empty`;
  };
  if (!file) {
    // A mistake of the file's own is reported as such.
    readYaml(expandEnv(text, env), name);
    const offsets = [...blanks.keys()];
    const offset =
      offsets.find((at) => /(^|\n)[ \t]*$/.test(text.slice(Math.max(0, at - 80), at))) ?? offsets[0];
    throw invalidConfig(
      `${describe(offset ?? 0)}, and may stand for a guard; set it, or write \${NAME:#} for no lines`,
    );
  }
  const guards = [...guardsIn(file, shapeOf(schema), [])];
  return guards.flatMap(([value, , path]) => {
    const offset = mark.exec(JSON.stringify(value) ?? "")?.[1];
    if (!offset) return [];
    // Lazy, since counting lines for every guard of a large file takes quadratic time.
    return {
      path,
      get text() {
        return `${describe(Number(offset))}, and ${formatPath(path)} needs it; set it, or remove it from the file`;
      },
    };
  });
}
