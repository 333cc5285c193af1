import { z } from "zod";
import { invalidField } from "../../shared/api-fields.ts";
import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { apiLimits } from "../../shared/limits/api.ts";
import { readAtMost } from "../../shared/read-at-most.ts";
import { isFields, parseForm } from "./form.ts";

type JsonSchema = z.core.JSONSchema.JSONSchema;

const shapes = new WeakMap<z.ZodType, JsonSchema>();

/** What a schema accepts. */
export function inputShape(schema: z.ZodType): JsonSchema {
  let shape = shapes.get(schema);
  if (!shape) {
    const { $schema, ...rest } = z.toJSONSchema(schema, { io: "input", unrepresentable: "any" });
    shape = rest;
    shapes.set(schema, shape);
  }
  return shape;
}

function choicesOf(shape: unknown): JsonSchema[] {
  if (!isFields(shape)) return [];
  const { anyOf, oneOf, type } = shape as JsonSchema;
  const types = [type].flat().map((one) => ({ ...shape, type: one }) as JsonSchema);
  return (anyOf ?? oneOf)?.flatMap(choicesOf) ?? types;
}

function fromText(text: string, types: Set<unknown>): unknown {
  if (types.has("string")) return text;
  if (types.has("boolean") && /^(true|false)$/i.test(text)) return text.toLowerCase() === "true";
  if ((types.has("number") || types.has("integer")) && /^-?\d*\.?\d+$/.test(text)) return Number(text);
  if (types.has("null") && text === "null") return null;
  if ((types.has("object") || types.has("array")) && /^\s*[[{]/.test(text)) {
    try {
      return JSON.parse(text);
    } catch {
      return text;
    }
  }
  // Empty text is not the empty list: an unset shell variable must not make an ACL that allows everything.
  return types.has("array") ? [text] : text;
}

/** Forms hold only text, and generated clients send null for "not set": gives each value the type that is due. */
function coerce(given: unknown, shape: unknown, path: string[]): unknown {
  if (path.length > apiLimits.bodyDepthLevels) throw invalidField(path[0] ?? "", "is nested too deeply");
  const choices = choicesOf(shape);
  const types = new Set(choices.map((choice) => choice.type));
  const value = typeof given === "string" ? fromText(given, types) : given;
  if (Array.isArray(value)) {
    const items = choices.find((choice) => choice.type === "array")?.items;
    return value.map((item, index) => coerce(item, items, [...path, `${index}`]));
  }
  if (!isFields(value)) return value;
  const objects = choices.filter((choice) => choice.type === "object");
  const entries = Object.entries(value).flatMap(([key, field]) => {
    const known = objects.find(({ properties }) => properties && Object.hasOwn(properties, key));
    const fieldShape = known?.properties?.[key] ?? objects[0]?.additionalProperties;
    const unset = field === null && known && !choicesOf(fieldShape).some(({ type }) => type === "null");
    return unset ? [] : [[key, coerce(field, fieldShape, [...path, key])]];
  });
  return Object.fromEntries(entries);
}

function describeIssue(issue: z.core.$ZodIssue): string {
  if (issue.code === "unrecognized_keys") {
    return `${issue.keys.map((key) => [...issue.path, key].join(".")).join(", ")}: unknown field`;
  }
  return `${issue.path.join(".") || "body"}: ${issue.message}`;
}

/** The error for what a schema refused. It names the fields, never their values. */
function refusal(issues: readonly z.core.$ZodIssue[]): CulvertError {
  const unsupported = issues.find((issue) => issue.code === "custom" && issue.params?.unsupported);
  if (unsupported) return new CulvertError(apiErrors.API_UNSUPPORTED, describeIssue(unsupported));
  const detail = issues.slice(0, 5).map(describeIssue).join("; ");
  return new CulvertError(apiErrors.API_INVALID_REQUEST, detail.slice(0, 1000));
}

export function parseInput<Output>(schema: z.ZodType<Output>, value: unknown): Output {
  const result = schema.safeParse(coerce(value, inputShape(schema), []), {
    error: (issue) => (issue.input === undefined ? "is required" : undefined),
  });
  if (!result.success) throw refusal(result.error.issues);
  return result.data;
}

async function readText(request: Request, maxBytes: number): Promise<string> {
  const tooLarge = new CulvertError(apiErrors.API_BODY_TOO_LARGE, `the limit is ${maxBytes} bytes`);
  if (Number(request.headers.get("content-length")) > maxBytes) throw tooLarge;
  const { bytes, whole } = await readAtMost(request.body, maxBytes);
  if (!whole) throw tooLarge;
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch {
    throw invalidField("body", "is not UTF-8");
  }
}

/** The fields of a JSON or form body. */
export async function readBody(request: Request, maxBytes: number): Promise<Record<string, unknown>> {
  const text = await readText(request, maxBytes);
  if (text.trim() === "") return {};
  const type = request.headers.get("content-type")?.split(";")[0]?.trim().toLowerCase();
  const isForm = type === "application/x-www-form-urlencoded";
  if (!isForm && type !== "application/json") throw new CulvertError(apiErrors.API_MEDIA_TYPE);
  // `curl -d '{…}'` labels JSON as a form, and no field's name begins with a brace.
  if (isForm && !text.trimStart().startsWith("{")) return parseForm(new URLSearchParams(text));
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // The parser's message may quote the body, and so a secret.
    throw invalidField("body", "is not valid JSON");
  }
  if (!isFields(value)) throw invalidField("body", "must be a JSON object");
  return value;
}
