import type { Field } from "../../../../shared/definition/form.ts";

export type Entry = string | boolean | string[];
export type Body = Record<string, unknown>;

export function valueAt(source: unknown, path: string): unknown {
  return path.split(".").reduce((inner, key) => (inner as Body | undefined)?.[key], source);
}

export function pairsText(pairs: [string, unknown][]): string {
  return pairs.map(([name, value]) => `${name}: ${value}`).join("\n");
}

function linesOf(text: string): string[] {
  return text.split("\n").flatMap((line) => line.trim() || []);
}

export function parsePairs(text: string, label: string): [string, string][] {
  return linesOf(text).map((line) => {
    const colon = line.indexOf(":");
    if (colon < 1) throw new Error(`${label}: write each line as Name: value`);
    return [line.slice(0, colon).trim(), line.slice(colon + 1).trim()];
  });
}

/** What a field holds before it is edited. */
export function firstEntry({ name, kind, options }: Field, initial: unknown): Entry {
  const value = valueAt(initial, name);
  if (kind === "toggle") return Boolean(value);
  if (kind === "checks") return (value as string[] | undefined) ?? [];
  if (kind === "lines") return ((value as string[] | undefined) ?? []).join("\n");
  if (kind === "pairs") return pairsText(Object.entries(value ?? {}));
  if (kind !== "select") return `${value || ""}`;
  // The API takes some choices in either case.
  const chosen = options?.find(([option]) => option === `${value}`.toLowerCase());
  return `${chosen?.[0] ?? (value || options?.[0]?.[0] || "")}`;
}

function parsed({ kind, label, clears }: Field, entry: Entry): unknown {
  if (typeof entry !== "string") return entry;
  if (kind === "lines") return linesOf(entry);
  if (entry.trim() === "") return clears ? "" : undefined;
  if (kind === "pairs") return Object.fromEntries(parsePairs(entry, label));
  return kind === "number" ? Number(entry) : entry.trim();
}

export function bodyOf(fields: Field[], entryOf: (field: Field) => Entry): Body {
  const body: Body = {};
  for (const field of fields) {
    const keys = field.name.split(".");
    let inner = body;
    for (const key of keys.slice(0, -1)) {
      inner[key] ??= {};
      inner = inner[key] as Body;
    }
    inner[keys.at(-1) as string] = parsed(field, entryOf(field));
  }
  return body;
}

export const descriptionField: Field = { name: "description", label: "Description", clears: true };
