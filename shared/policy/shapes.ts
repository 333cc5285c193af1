import { z } from "zod";
import type { ApiShape } from "../definition/api-shape.ts";
import { type Field, secretField } from "../definition/form.ts";
import { camelCased, type KubernetesShape, secretKey } from "../definition/kubernetes-shape.ts";
import type { FlagRow, Module } from "../definition/module.ts";

// How a module is spelt in the API, the dashboard and Kubernetes, where its definition does not say.

function fieldsOf({ name, options }: Module): Record<string, z.ZodType> {
  if (options instanceof z.ZodObject) return options.shape;
  throw new Error(`the options of ${name} are no object, so its definition must give api and kubernetes`);
}

const inputKinds: Record<FlagRow[0], Field["kind"]> = {
  switch: "toggle",
  text: undefined,
  number: "number",
  list: "lines",
  lines: "lines",
};

/** An option's flag says what kind of input it needs, and what it is for. */
function formField({ flags = {}, secrets = [] }: Module, name: string): Field {
  const label = name.replaceAll("_", " ").replace(/^./, (first) => first.toUpperCase());
  if (secrets.includes(name)) return secretField(name, label);
  const [kind = "text", , , hint] = Object.values(flags).find(([, field]) => field === name) ?? [];
  return { name, label, kind: inputKinds[kind], hint };
}

export function apiShapesOf(module: Module): readonly ApiShape[] {
  if (module.api) return module.api;
  const fields = fieldsOf(module);
  const hidden = Object.fromEntries((module.secrets ?? []).map((name) => [name, z.null()]));
  const shape: ApiShape<Record<string, unknown>> = {
    name: module.name,
    types: module.fits === "connection" ? ["http", "https", "tcp"] : undefined,
    input: z.object(fields),
    view: z.object({ ...fields, ...hidden }),
    build: (given) => given,
    show: (stored) => stored,
    options: (stored) => stored,
    form: { title: module.title, fields: Object.keys(fields).map((name) => formField(module, name)) },
  };
  return [shape];
}

export function kubernetesShapeOf(module: Module): KubernetesShape | null {
  if (module.kubernetes !== undefined) return module.kubernetes;
  const camel = (name: string): string => name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
  const fields = Object.keys(fieldsOf(module)).map((name) => [
    camel(name),
    module.secrets?.includes(name) ? secretKey : z.unknown().optional(),
  ]);
  return { field: camel(module.name), schema: camelCased(Object.fromEntries(fields)) };
}
