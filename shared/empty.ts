export const emptyAdvice = "is empty; fill it in, or remove it to do without it";

export function isEmpty(value: unknown): boolean {
  if (typeof value === "string") return value.trim() === "";
  return value === undefined || (typeof value === "object" && Object.keys(value ?? {}).length === 0);
}

/** The path to the first thing in `value` that is null, blank, or an empty list or mapping. */
export function findEmpty(value: unknown, empty = isEmpty): (string | number)[] | undefined {
  if (empty(value)) return [];
  if (typeof value !== "object" || value === null) return undefined;
  for (const [key, item] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    const path = findEmpty(item, empty);
    if (path) return [key, ...path];
  }
  return undefined;
}
