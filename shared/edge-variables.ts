import { controlLabels } from "./endpoint.ts";
import { edgeErrors } from "./errors/edge.ts";
import { CulvertError } from "./errors/error.ts";
import { edgeLimits } from "./limits/edge.ts";

type Variables = Partial<Record<`CULVERT_${string}`, string>>;

/** The worker's own variables, checked. */
export interface Settings {
  url: URL;
  /** The host names that the edge serves itself. */
  hosts: Record<keyof typeof controlLabels, string>;
  /** Accepted on signatures; the first also signs. */
  secrets: [string, ...string[]];
  shards: number;
  retryWaitMs: number;
}

/** Where Cloudflare can be asked to make new Durable Objects. */
export const locations = ["wnam", "enam", "sam", "weur", "eeur", "apac", "oc", "afr", "me"] as const;
export type Location = (typeof locations)[number];

export function locationNamed(text: string): Location | undefined {
  return locations.find((name) => name === text.trim().toLowerCase());
}

const minimumSecretLength = 16;

function misconfigured(detail: string): CulvertError {
  return new CulvertError(edgeErrors.EDGE_MISCONFIGURED, detail);
}

function secret(env: Variables, name: `CULVERT_${string}`): string {
  const value = env[name] ?? "";
  if (value.length >= minimumSecretLength) return value;
  throw misconfigured(`${name} must be a secret of at least ${minimumSecretLength} characters`);
}

function integer(
  env: Variables,
  name: `CULVERT_${string}`,
  fallback: number,
  min: number,
  max: number,
): number {
  const value = env[name] === undefined || env[name] === "" ? fallback : Number(env[name]);
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw misconfigured(`${name} must be a whole number from ${min} to ${max}`);
}

/** Throws EDGE_MISCONFIGURED, naming the variable. */
export function checkEdgeVariables(env: Variables): Settings {
  const text = env.CULVERT_URL ?? "";
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw misconfigured("CULVERT_URL must be a URL such as https://example.com");
  }
  secret(env, "CULVERT_STORAGE_KEY");
  if (env.CULVERT_STORAGE_PREVIOUS_KEY) secret(env, "CULVERT_STORAGE_PREVIOUS_KEY");
  if (env.CULVERT_API_KEY) secret(env, "CULVERT_API_KEY");
  const previous = env.CULVERT_EDGE_PREVIOUS_SECRET ? [secret(env, "CULVERT_EDGE_PREVIOUS_SECRET")] : [];
  if (env.CULVERT_LOCATION && !locationNamed(env.CULVERT_LOCATION))
    throw misconfigured(`CULVERT_LOCATION must be one of ${locations.join(", ")}`);
  const under = (label: string): string => `${label}.${url.hostname}`;
  const { api, auth, dashboard } = controlLabels;
  return {
    url,
    hosts: { api: under(api), auth: under(auth), dashboard: under(dashboard) },
    secrets: [secret(env, "CULVERT_EDGE_SECRET"), ...previous],
    shards: integer(env, "CULVERT_SHARDS", 4, 1, edgeLimits.shards),
    retryWaitMs: integer(env, "CULVERT_RETRY_WAIT_MS", edgeLimits.retryWaitMs, 0, 30_000),
  };
}
