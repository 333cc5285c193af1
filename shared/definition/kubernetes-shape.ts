import { z } from "zod";
import { parseDuration } from "../duration.ts";

/** A module in an NgrokModuleSet. */
export interface KubernetesShape {
  /** Its place under `modules`, with at most one dot. */
  field: string;
  /** Gives the module's options. It is strict: an option that is not understood may be what keeps people out. */
  schema: z.ZodType;
}

export const word = z.string().optional();
export const words = z.array(z.string()).optional();

/** One key of a Secret in the Ingress's namespace. The agent puts the value in its place. */
export const secretKey = z
  .strictObject({
    name: z.string().regex(/^[a-z\d.-]{1,253}$/, "is not a Secret's name"),
    key: z.string(),
  })
  .optional();

/** Zero is how Go writes a duration that was left out. */
export const goSeconds = z
  .string()
  .refine((text) => (parseDuration(text) ?? -1) >= 0, "must be a duration such as 90s or 1h30m")
  .transform((text) => Math.ceil((parseDuration(text) ?? 0) / 1000) || undefined)
  .optional();

export function unenforceable(advice: string): z.ZodOptional<z.ZodNever> {
  return z.never(`cannot be enforced: ${advice}`).optional();
}

/** Fields in camel case, which come out under a policy's names: those in `renamed`, or else in snake case. */
export function camelCased(fields: z.ZodRawShape, renamed: Record<string, string> = {}): z.ZodType<object> {
  const nameOf = (key: string): string => renamed[key] ?? key.replace(/[A-Z]/g, "_$&").toLowerCase();
  return z.strictObject(fields).transform((given) => {
    const set = Object.entries(given).filter(([, value]) => value !== undefined);
    return Object.fromEntries(set.map(([key, value]) => [nameOf(key), value]));
  });
}
