import type { z } from "zod";
import type { ErrorKind } from "../errors/error.ts";
import type { ApiShape } from "./api-shape.ts";
import type { KubernetesShape } from "./kubernetes-shape.ts";

/** A request goes down this list, and its reply comes back up. Within a phase, modules run by name. */
export const phases = [
  // Changes every reply, refusals too.
  "reply_head",
  // The next four are the guards. They judge who calls, then a token, then a user, then the request itself.
  "client",
  "token",
  "sign_in",
  "request",
  // Sees only requests that are let in.
  "service",
  "reply_body",
] as const;

/**
 * What a module can guard. `connection` needs only the client's address and TLS, so it fits a public TCP or TLS
 * port. `dial` needs one request, such as that which opens a TCP stream through the edge. `http` needs them all.
 */
export type Fit = "connection" | "dial" | "http";

/** `list` repeats and also splits at commas; `lines` only repeats. `field` is dotted, or "" for the options whole. */
export type FlagRow = readonly [
  kind: "switch" | "text" | "number" | "list" | "lines",
  field: string,
  placeholder: string,
  help: string,
];

/** All that Culvert knows of a module, but for what it does: that is the behaviour.ts beside it. */
export interface Module<Name extends string = string, Options extends z.ZodType = z.ZodType> {
  /** Its key in a policy. With hyphens for underscores, it is also its folder. */
  name: Name;
  title: string;
  /** Its page in docs/modules/, if that is not named after its folder. */
  page?: string;
  phase: (typeof phases)[number];
  fits: Fit;
  /** How it turns a request away, for the manual. */
  refusesWith?: string;
  /** Its output must be valid input that parses to itself, or undefined for "off". No message may quote a value. */
  options: Options;
  /** The keys of options that are stored encrypted and never shown. In Kubernetes they name a Secret. */
  secrets?: readonly string[];
  /** The options that are header templates, each with its path. */
  templates?(options: NonNullable<z.output<Options>>): [path: PropertyKey[], text: string][];
  /** For the agent and `ssh -R`, by name without the leading hyphens. */
  flags?: Record<string, FlagRow>;
  /** What it writes in `exchange.notes`. Each is a field of events, and a variable for templates. */
  notes?: Record<string, "string" | "int">;
  errors?: Record<string, ErrorKind>;
  /** Its spellings in the API and the dashboard. By default there is one, with the fields of `options`. */
  api?: readonly ApiShape[];
  /** Its spelling in a Kubernetes module set. By default, its name and the fields of `options` in camel case. */
  kubernetes?: KubernetesShape | null;
}

export function defineModule<const Name extends string, Options extends z.ZodType>(
  module: Module<Name, Options>,
): Module<Name, Options> {
  return module;
}

export type OptionsOf<Defined extends Module> = NonNullable<z.output<Defined["options"]>>;
