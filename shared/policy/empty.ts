import { CulvertError } from "../errors/error.ts";
import { moduleErrors } from "../errors/modules.ts";

// For policies as users write them. Never for the wire or the store, where normalised ones hold empty lists.

const notGuards = new Set(["circuit_breaker", "compression", "request_header", "response_header"]);

/** Whether the module with this key keeps anybody out. */
export function isGuard(key: string): boolean {
  return !notGuards.has(key);
}

export const emptyAdvice = "is empty; fill it in, or remove it to do without it";

function isEmpty(value: unknown): boolean {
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

/** A template string spells a variable that is not set as a word, which would pass for a password. */
function isEmptyInCode(value: unknown): boolean {
  return isEmpty(value) || (typeof value === "string" && /(^|:)undefined$/.test(value));
}

/** Throws if anything under a guard is empty. A key that is there with the value `undefined` counts. */
export function refuseEmptyGuards(policy: object): void {
  for (const [key, options] of Object.entries(policy)) {
    const path = isGuard(key) && findEmpty(options, isEmptyInCode);
    if (!path) continue;
    const field = path.map((step) => (typeof step === "number" ? `[${step}]` : `.${step}`)).join("");
    throw new CulvertError(moduleErrors.INVALID_POLICY, `${key}${field} ${emptyAdvice}`);
  }
}
