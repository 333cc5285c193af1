import type { z } from "zod";
import { formatDuration } from "../../shared/duration.ts";
import { childShape, type Shape, shapeOf } from "./shape.ts";

const mask = "********";
/** A second guard, for values that a transform has moved out from under their schema. */
const secretName =
  /secret|password|token$|api_?key|storage_.*key|basic_?auth|credentials|private_?key|key_?pem/i;

/** A parsed config that is safe to show: secrets masked, durations with their units. */
export function printable(config: unknown, schema?: z.ZodType): unknown {
  return show(config, shapeOf(schema), false);
}

function show(value: unknown, shape: Shape, withinSecret: boolean): unknown {
  const hidden = withinSecret || shape.secret === true;
  if (Array.isArray(value)) return value.map((item, index) => show(item, childShape(shape, index), hidden));
  if (value instanceof URL) return show(value.href, shape, hidden);
  if (typeof value === "object" && value !== null) {
    const entries = Object.entries(value).map(([key, item]) => {
      return [key, show(item, childShape(shape, key), hidden || secretName.test(key))];
    });
    return Object.fromEntries(entries);
  }
  if (typeof value === "number" && shape.placeholder === "DURATION") return formatDuration(value);
  if (typeof value !== "string" || value === "") return value;
  if (hidden) return mask;
  return value
    .replace(/^(\w+:\/\/)[^/]*@/, `$1${mask}@`)
    .replace(/^((?:[\w-]*(?:authorization|cookie|key|token|secret))\s*:\s*)(?!\d+$).+/is, `$1${mask}`);
}
