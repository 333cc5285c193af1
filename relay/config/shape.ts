import type { z } from "zod";
import type { FieldMeta } from "./fields.ts";

/** What a schema takes as input, seen through its defaults, transforms and other wrappers. */
export interface Shape extends FieldMeta {
  kind: "object" | "record" | "array" | "union" | "string" | "number" | "boolean" | "other";
  fallback?: unknown;
  /** Of an object. */
  fields?: Record<string, z.ZodType>;
  /** Of an array or a record. */
  element?: z.ZodType;
  /** Of a union. */
  options?: z.ZodType[];
}

export type KeyPath = readonly PropertyKey[];

interface Definition {
  type: string;
  innerType?: z.ZodType;
  in?: z.ZodType;
  out?: z.ZodType;
  getter?: () => z.ZodType;
  defaultValue?: unknown;
  shape?: Record<string, z.ZodType>;
  element?: z.ZodType;
  valueType?: z.ZodType;
  options?: z.ZodType[];
}

const plainKinds = new Set(["object", "record", "array", "union", "string", "number", "boolean"]);

export function shapeOf(schema: z.ZodType | undefined): Shape {
  if (!schema) return { kind: "other" };
  const def = schema.def as Definition;
  const meta = schema.meta() as FieldMeta | undefined;
  // z.preprocess is a pipe that starts with a transform, so only its far end describes anything.
  const inner = def.innerType ?? (def.in?.def.type === "transform" ? def.out : def.in) ?? def.getter?.();
  if (inner)
    return { ...shapeOf(inner), ...("defaultValue" in def && { fallback: def.defaultValue }), ...meta };
  const kind = def.type === "enum" ? "string" : plainKinds.has(def.type) ? def.type : "other";
  const element = def.element ?? def.valueType;
  return { kind: kind as Shape["kind"], fields: def.shape, element, options: def.options, ...meta };
}

/** The shape of one key or item of a container. */
export function childShape(shape: Shape, key: PropertyKey): Shape {
  if (shape.options) {
    const children = shape.options.map((option) => childShape(shapeOf(option), key));
    return children.find((child) => child.kind !== "other") ?? { kind: "other" };
  }
  const field = shape.fields && Object.hasOwn(shape.fields, key) ? shape.fields[key as string] : undefined;
  // A list has no named keys. In a union, those belong to the mapping beside it.
  const isItem = shape.kind !== "array" || typeof key === "number";
  return shapeOf(field ?? (isItem ? shape.element : undefined));
}

/** Every key that is not itself a group of keys, reached through objects alone. */
export function leavesOf(shape: Shape, path: string[] = []): { path: string[]; shape: Shape }[] {
  if (!shape.fields) return [{ path, shape }];
  return Object.entries(shape.fields).flatMap(([key, field]) => leavesOf(shapeOf(field), [...path, key]));
}
