import type { FlagRow, Module } from "../definition/module.ts";
import { emptyAdvice, findEmpty } from "../empty.ts";
import { CulvertError } from "../errors/error.ts";
import { moduleErrors } from "../errors/modules.ts";
import { isGuard, modules } from "./policy.ts";

export interface PolicyFlag {
  /** Without the leading hyphens. */
  name: string;
  /** The placeholder of its value in help; undefined for a switch. */
  value: string | undefined;
  repeatable: boolean;
  help: string;
  module: Module;
  /** The dotted policy field that it sets. */
  field: string;
  kind: FlagRow[0];
}

export const policyFlags: readonly PolicyFlag[] = modules.flatMap((module) =>
  Object.entries(module.flags ?? {}).map(([name, [kind, field, value, help]]) => ({
    name,
    kind,
    module,
    field: field ? `${module.name}.${field}` : module.name,
    help,
    value: value || undefined,
    repeatable: kind === "list" || kind === "lines",
  })),
);

/** By flag name, such as `cidr-allow`. */
export type FlagValues = Record<string, string | boolean | (string | boolean)[] | undefined>;

function fieldValue({ name, kind, repeatable }: PolicyFlag, texts: string[]): unknown {
  if (!repeatable && new Set(texts).size > 1) {
    throw new CulvertError(moduleErrors.INVALID_POLICY, `--${name}: may be given only once`);
  }
  if (kind === "lines") return texts;
  if (kind === "list") return texts.flatMap((text) => text.split(",")).map((item) => item.trim());
  const [text = ""] = texts;
  // What does not convert stays text, for the schema to refuse by name.
  if (kind === "switch") return /^(true|false)$/.test(text) ? text === "true" : text;
  return kind === "number" && /^\d*\.?\d+$/.test(text) ? Number(text) : text;
}

/** Input for `parsePolicy`, not yet checked; undefined when no module's flag was given. */
export function policyFromFlags(values: FlagValues): Record<string, unknown> | undefined {
  const policy: Record<string, unknown> = {};
  for (const flag of policyFlags) {
    const texts = [values[flag.name] ?? []].flat().map(String);
    if (texts.length === 0) continue;
    const path = flag.field.split(".");
    const value = fieldValue(flag, texts);
    if (isGuard(flag.module.name) && findEmpty(value)) {
      throw new CulvertError(moduleErrors.INVALID_POLICY, `--${flag.name} ${emptyAdvice}`);
    }
    let parent = policy;
    for (const key of path.slice(0, -1)) {
      parent[key] ??= {};
      parent = parent[key] as Record<string, unknown>;
    }
    parent[path.at(-1) as string] = value;
  }
  return Object.keys(policy).length > 0 ? policy : undefined;
}
