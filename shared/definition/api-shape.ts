import type { z } from "zod";
import type { Bundle } from "../certificate-facts.ts";
import type { IpRuleSet } from "../ip-rules.ts";
import type { Form } from "./form.ts";

export type ConfigurationType = "http" | "https" | "tcp";

/** The other resources that a module may draw on. */
export interface ApiResources {
  ipRules(policyIds: readonly string[]): IpRuleSet;
  authority(id: string): Bundle | undefined;
  /** Throws, naming the field, unless the PEM text holds only certificate authorities. */
  readAuthorities(pem: string, field: string): Bundle;
}

/** A module as a part of an endpoint configuration. `enabled` is common to all. `Stored` is a stored format. */
export interface ApiShape<Stored = unknown, Input extends z.ZodObject = z.ZodObject> {
  /** Its field in a configuration, and the last segment of its routes. */
  name: string;
  /** The shape that this is another spelling of. */
  aliasOf?: string;
  /** Defaults to http and https. */
  types?: readonly ConfigurationType[];
  input: Input;
  view: z.ZodObject;
  build(input: z.output<Input>, resources: ApiResources): Stored;
  /** Gets it with its secrets null. `ref` points to another resource. */
  show(stored: Stored, ref: (path: string, id: string) => object): Record<string, unknown>;
  /** The module's options in the endpoint's policy. */
  options(stored: Stored, resources: ApiResources): unknown;
  /** The resources that it names. With `keep`, one may be deleted while it is named. */
  references?(stored: Stored): { path: string; field: string; ids: string[]; onDelete: "refuse" | "keep" };
  form?: Form;
}

export function defineApiShape<Stored, Input extends z.ZodObject>(
  shape: ApiShape<Stored, Input>,
): ApiShape<Stored, Input> {
  return shape;
}

/** A shape that is stored and shown as it was given. */
export function plainApiShape<Input extends z.ZodObject>(
  shape: Omit<ApiShape<z.output<Input>, Input>, "view" | "build" | "show">,
): ApiShape<z.output<Input>, Input> {
  return { ...shape, view: shape.input, build: (given) => given, show: (stored) => stored };
}

/** ngrok's API writes "use the default" as zero or empty, where a policy leaves the field out. */
export function withoutBlanks(fields: object): object {
  const isBlank = (value: unknown): boolean => !value || (Array.isArray(value) && value.length === 0);
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => !isBlank(value)));
}
