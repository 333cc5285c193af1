import type { z } from "zod";
import { checkEdgeVariables } from "../../../shared/edge-variables.ts";
import { configLimits } from "../../../shared/limits/config.ts";
import { fileWarnings } from "../../agent/config/file.ts";
import { agentFileSchema, forwardFileSchema } from "../../agent/config/schema.ts";
import { looksLikeBackend, parseBackends } from "../../agent/providers/files/parse.ts";
import { providerSettings } from "../../agent/providers/settings.ts";
import { readMarked } from "../../config/empty-guards.ts";
import { expandEnv } from "../../config/expand-env.ts";
import { completeConfig, parseConfig, readSettings } from "../../config/load.ts";
import { nearest } from "../../config/nearest.ts";
import { printable } from "../../config/printable.ts";
import { shapeOf } from "../../config/shape.ts";
import { readYaml } from "../../config/yaml.ts";
import { invalidConfig } from "../../config/yaml-document.ts";
import { relaySchema } from "../../server/config/schema.ts";
import { parseAuthorizedKeys } from "../../server/ssh/authorized-keys.ts";
import { parseVariables, variablesFromEnvironment } from "../workerd/variables.ts";

export interface CheckedFile {
  /** Safe to print. */
  settings: unknown;
  warnings?: string[];
}

/** Each reads a file as the command that uses it does, but opens none of the files that it names. */
export const checkers = {
  relay(text: string, name: string, env?: NodeJS.ProcessEnv): CheckedFile {
    const config = completeConfig(
      relaySchema,
      readSettings(relaySchema, text, name, env),
      new Map(),
      process.env,
    );
    return { settings: printable(config, relaySchema) };
  },
  agent(text: string, name: string, env?: NodeJS.ProcessEnv): CheckedFile {
    const file = parseConfig(agentFileSchema, text, name, env);
    providerSettings(file);
    return { settings: printable(file, agentFileSchema), warnings: fileWarnings(file) };
  },
  forward(text: string, name: string, env?: NodeJS.ProcessEnv): CheckedFile {
    return { settings: printable(parseConfig(forwardFileSchema, text, name, env), forwardFileSchema) };
  },
  backends(text: string, name: string): CheckedFile {
    const rows = parseBackends(text, name).map(({ id, spec: { endpoint, protocol, address } }) => ({
      id,
      endpoint,
      protocol,
      backend: address,
    }));
    return { settings: rows };
  },
  edge(text: string, name: string): CheckedFile {
    const variables = parseVariables(text, name);
    checkEdgeVariables({ ...variables, ...variablesFromEnvironment() });
    return { settings: printable(variables) };
  },
  "authorized-keys"(text: string, name: string): CheckedFile {
    const { keys, problems } = parseAuthorizedKeys(text, name);
    if (problems.length > 0)
      throw invalidConfig(problems.slice(0, configLimits.reportedProblems).join("\n  "));
    return { settings: Object.fromEntries(keys) };
  },
};

export type FileKind = keyof typeof checkers;

const keysOf = (schema: z.ZodType): string[] => Object.keys(shapeOf(schema).fields ?? {});

/** Judges by content, since files are named anything. A mistyped key counts for the key nearest to it. */
export function kindOf(text: string, name: string, env?: NodeJS.ProcessEnv): FileKind {
  const firstLine = text.split("\n").find((line) => !/^\s*(#|$)/.test(line)) ?? "";
  if (!/^\s*[\w-]+:/.test(firstLine) && /(^|\s)(ssh|ecdsa|sk)-\S+\s+AAAA/i.test(firstLine))
    return "authorized-keys";
  if (/^\s*(export\s+)?\w+\s*=/.test(firstLine)) return "edge";
  if (looksLikeBackend(firstLine)) return "backends";
  const file = env
    ? (readMarked(text, env).file ?? readYaml(expandEnv(text, env), name).value)
    : readYaml(text, name).value;
  const value = file as Record<string, unknown>;
  if (Array.isArray(value.ports)) return "forward";
  const [relayKeys, agentKeys] = [keysOf(relaySchema), keysOf(agentFileSchema)];
  const given = typeof value === "object" ? Object.keys(value).slice(0, 50) : [];
  const meant = given.map((key) => nearest(key, [...relayKeys, ...agentKeys]) ?? "");
  const votes = (keys: string[]): number => meant.filter((key) => keys.includes(key)).length;
  return votes(relayKeys) > votes(agentKeys) ? "relay" : "agent";
}
