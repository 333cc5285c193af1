import { isAlias, isMap, isScalar, isSeq, type Node, type Scalar, type YAMLMap } from "yaml";
import type { z } from "zod";
import { configLimits } from "../../shared/limits/config.ts";
import { parseBoolean, splitList } from "./flags.ts";
import { childShape, type KeyPath, type Shape, shapeOf } from "./shape.ts";
import { invalidConfig, parseYamlDocument } from "./yaml-document.ts";

export interface Problem {
  path: KeyPath;
  /** With its place. */
  text: string;
}

export interface Settings {
  value: unknown;
  /** What is wrong with the file that `value` does not show. */
  problems?: Problem[];
  /** Where a key, or else the closest key above it, was given: `FILE:LINE`, a flag or a variable. */
  origin(path: KeyPath): string | undefined;
}

/** Where a key is in the text, and where the keys under it are. */
interface Place {
  offset: number;
  below?: Map<PropertyKey, Place>;
}

function addPlace(parent: Place, key: PropertyKey, node: Node): Place {
  const place = { offset: node.range?.[0] ?? 0 };
  parent.below = (parent.below ?? new Map()).set(key, place);
  return place;
}

/**
 * YAML as plain data. As in Go, the schema decides what a scalar is: `007` stays text where text is wanted.
 * With a schema, a key or item with no value counts as left out. Nothing is validated yet.
 */
export function readYaml(text: string, name: string, schema?: z.ZodType): Settings {
  const { document, locate } = parseYamlDocument(text, name);
  const top: Place = { offset: 0 };
  const anchors = new Map<string, Node>();
  let values = 0;
  const refuse = (node: Node, reason: string): never => {
    throw invalidConfig(`${locate(node.range?.[0] ?? 0)}: ${reason}`);
  };

  function convert(node: Node | null, shape: Shape, place: Place, depth: number): unknown {
    if (!node) return undefined;
    if (depth > configLimits.nestingLevels) {
      refuse(node, `nested deeper than the limit of ${configLimits.nestingLevels} levels`);
    }
    if (++values > configLimits.values) refuse(node, `more than the limit of ${configLimits.values} values`);
    if (isAlias(node)) {
      const target = anchors.get(node.source) ?? refuse(node, "quote a value that starts with *");
      return convert(target, shape, place, depth + 1);
    }
    if (node.anchor) anchors.set(node.anchor, node);
    if (isMap(node)) return convertMap(node, shape, place, depth);
    if (!isSeq(node)) return scalarValue(node, shape);
    const items = (node.items as Node[]).map((item, index) => {
      return convert(item, childShape(shape, index), addPlace(place, index, item), depth + 1);
    });
    return schema ? items.filter((item) => item !== undefined) : items;
  }

  function convertMap(node: YAMLMap, shape: Shape, place: Place, depth: number): object {
    const entries = new Map<string, unknown>();
    let merged: object = {};
    for (const pair of node.items as { key: Node; value: Node | null }[]) {
      const key = isScalar(pair.key) ? String(pair.key.source) : refuse(pair.key, "expected a plain key");
      if (key === "<<") {
        for (const source of isSeq(pair.value) ? (pair.value.items as Node[]) : [pair.value]) {
          merged = { ...(convert(source, shape, place, depth + 1) as object), ...merged };
        }
        continue;
      }
      if (entries.has(key)) refuse(pair.key, "this key is given twice");
      entries.set(
        key,
        convert(pair.value, childShape(shape, key), addPlace(place, key, pair.key), depth + 1),
      );
    }
    // An unknown key stays even with no value, so that it is refused.
    const given = [...entries].filter(([key, value]) => value !== undefined || !shape.fields?.[key]);
    return { ...merged, ...Object.fromEntries(given) };
  }

  return {
    value: convert(document.contents, shapeOf(schema), top, 0) ?? {},
    origin(path: KeyPath): string {
      let place = top;
      for (const key of path) {
        const next = place.below?.get(key);
        if (!next) break;
        place = next;
      }
      return place === top ? name : locate(place.offset);
    },
  };
}

function scalarValue({ value, source = "" }: Scalar, shape: Shape): unknown {
  if (value === null) return undefined;
  const kinds = shape.options?.map((option) => shapeOf(option).kind);
  if (kinds) return kinds.includes("string") && !kinds.some((kind) => kind === typeof value) ? source : value;
  if (shape.kind === "other" || (shape.kind === "number" && typeof value === "number")) return value;
  return fromText(source, shape);
}

/** Text as the type that the shape wants, or unchanged for the schema to refuse. */
export function fromText(text: string, shape: Shape): unknown {
  if (shape.kind === "boolean") return parseBoolean(text) ?? text;
  if (shape.kind === "number") return text.trim() === "" || Number.isNaN(Number(text)) ? text : Number(text);
  if (shape.kind === "array" && shape.placeholder === "A,B") return splitList(text);
  return text;
}
