import { z } from "zod";
import { parseDuration } from "../../shared/duration.ts";
import { parseAddress } from "./address.ts";

/** What the loader reads from `.meta()`. Any zod schema works; these builders only save typing. */
export interface FieldMeta {
  description?: string;
  /** Masked when printed. */
  secret?: boolean;
  /** The variable that gives the value when neither a flag nor the file does. */
  env?: string;
  placeholder?: string;
  /**
   * Leaving it empty lets more through, so a blank variable or flag is refused. So is a key with no value.
   * `strict` also refuses anything empty below it, and the `""` by which Piko's files say "not set".
   */
  guard?: true | "strict";
}

/** Node's timers fire at once when given more than this. */
const longestTimerMs = 2 ** 31 - 1;

/** A group of keys that may be left out whole. */
export function section<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodPrefault<z.ZodObject<Shape, z.core.$strict>> {
  const object = z.strictObject(shape);
  return object.prefault({} as z.input<typeof object>);
}

export function guard<Field extends z.ZodType>(field: Field, kind: FieldMeta["guard"] = true): Field {
  return field.meta({ ...field.meta(), guard: kind });
}

/** Empty when not set. */
export function text(description: string, fallback = ""): z.ZodType<string> {
  return z.string().default(fallback).meta({ description });
}

export function filePath(description: string): z.ZodType<string> {
  return z.string().default("").meta({ description, placeholder: "FILE" });
}

export function secret(description: string, env?: string): z.ZodType<string> {
  return z.string().default("").meta({ description, secret: true, env, placeholder: "SECRET" });
}

export function toggle(description: string, fallback = false): z.ZodType<boolean> {
  return z.boolean().default(fallback).meta({ description });
}

export function integer(description: string, fallback: number, min = 0, max = 2 ** 31): z.ZodType<number> {
  return z.int().min(min).max(max).default(fallback).meta({ description });
}

/** In a file, a YAML list or one string with commas. */
export function list(description: string): z.ZodType<string[]> {
  return z.array(z.string()).default([]).meta({ description, placeholder: "A,B" });
}

/** Written as in Go (`1m30s`), parsed to milliseconds. A negative one is 0, which Piko also takes as "none". */
export function duration(description: string, fallback: string, minMs = 0): z.ZodType<number> {
  const milliseconds = z.string().transform((value, context) => {
    const ms = parseDuration(value);
    if (ms === undefined) context.addIssue("expected a duration such as 500ms, 30s or 1h30m");
    else if (ms > longestTimerMs) context.addIssue("must be at most 596h");
    else if (minMs > 0 && ms < minMs) context.addIssue(`must be at least ${minMs}ms`);
    return Math.max(0, ms ?? 0);
  });
  return milliseconds.prefault(fallback).meta({ description, placeholder: "DURATION" });
}

/** `host:port` or `:port`, for `parseAddress`. It may be empty only if its default is. */
export function address(description: string, fallback = ""): z.ZodType<string> {
  return z
    .string()
    .refine((value) => value === fallback || parseAddress(value), "expected HOST:PORT, [IPV6]:PORT or :PORT")
    .default(fallback)
    .meta({ description, placeholder: "HOST:PORT" });
}

/** Empty when not set. */
export function httpUrl(description: string, fallback = ""): z.ZodType<string> {
  const valid = (value: string): boolean => /^https?:\/\/./i.test(value) && URL.canParse(value);
  return z
    .string()
    .refine(
      (value) => value === fallback || valid(value),
      "expected a URL that starts with http:// or https://",
    )
    .default(fallback)
    .meta({ description, placeholder: "URL" });
}

export function level(description: string): z.ZodType<"debug" | "info" | "warn" | "error"> {
  const levels = z
    .string()
    .toLowerCase()
    .pipe(z.enum(["debug", "info", "warn", "error"]));
  return levels.default("info").meta({ description: `${description}: debug, info, warn or error.` });
}

/** A field or section that stays out when it is left out. zod's own `.optional()` would still apply the default. */
export function withoutDefault<Value>(field: z.ZodType<Value>): z.ZodOptional<z.ZodType<Value>> {
  const inner = (field as z.ZodDefault<z.ZodType<Value>>).unwrap();
  return inner.optional().meta({ ...field.meta() });
}
