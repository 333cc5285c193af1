import { z } from "zod";
import { canonicalEndpoint } from "../../../shared/endpoint.ts";
import type { CulvertError } from "../../../shared/errors/error.ts";
import { isGuard, policySchema } from "../../../shared/policy/policy.ts";
import { accessLogSchema } from "../../config/access-log.ts";
import { parseAddress } from "../../config/address.ts";
import { duration, guard, withoutDefault } from "../../config/fields.ts";
import { parseRelayUrls } from "../connect/connector.ts";
import { parseServiceAddress } from "../local/address.ts";
import { policyOfKeys } from "../spec/policy.ts";
import { checkSpec, type TunnelSpec } from "../spec/spec.ts";
import { ignoredKeys, ignoredTunnelKeys, unsupportedTunnelKeys } from "./foreign-keys.ts";
import { listenerSpec, ngrokSpec } from "./specs.ts";

// Defaults are applied once files, the environment and flags are merged, so a key that is left out stays out.
// The flags in relay/cli/agent/flags.ts describe each key.
const word = z.string().optional();
const secret = z.string().optional().meta({ secret: true });
const switched = z.boolean().optional();
const time = withoutDefault(duration("", "0s"));

function choice<const Values extends [string, ...string[]]>(
  ...values: Values
): z.ZodOptional<z.ZodType<Values[number], string>> {
  return z.string().toLowerCase().pipe(z.enum(values)).optional();
}

function anything<Key extends string>(
  keys: readonly Key[],
  field = z.unknown().optional(),
): Record<Key, z.ZodOptional<z.ZodUnknown>> {
  const entries = keys.map((key) => [key, field]);
  return Object.fromEntries(entries);
}

/** Turns what `check` throws into a problem at this place in the file. */
function passing<Value>(check: (value: Value) => unknown): (value: Value, context: z.RefinementCtx) => void {
  return (value, context) => {
    if (context.issues.length > 0) return;
    try {
      check(value);
    } catch (error) {
      context.addIssue((error as CulvertError).detail ?? (error as Error).message);
    }
  };
}

function checkWithoutFiles(keys: object, spec: TunnelSpec): void {
  policyOfKeys(keys, spec.protocol);
  checkSpec(spec);
  parseServiceAddress(spec.address, spec.protocol);
}

const serviceProtocol = choice("http1", "http2");
const relayUrl = z.string().superRefine(passing(parseRelayUrls)).optional();
const clientTls = z
  .strictObject({ cert: word, key: word, root_cas: guard(word), insecure_skip_verify: switched })
  .optional();
const connect = {
  url: relayUrl,
  token: secret,
  tenant_id: word,
  timeout: time,
  proxy_url: word,
  tls: clientTls,
};
const log = z.strictObject({
  level: choice("debug", "info", "warn", "error"),
  subsystems: z.array(z.string()).optional().meta({ placeholder: "A,B" }),
  format: choice("json", "text"),
  /** In ngrok's file, `log` is just this. */
  destination: word,
});

const modules = Object.fromEntries(
  Object.entries(policySchema.shape).map(([key, field]) => [
    key,
    isGuard(key) ? guard(field, "strict") : field,
  ]),
) as typeof policySchema.shape;

/** Keys of a Piko listener and of an ngrok tunnel alike. */
const common = {
  addr: z.string(),
  host_header: word,
  rewrite_replies: switched,
  upstream_protocol: serviceProtocol,
  app_protocol: serviceProtocol,
  remote_addr: word,
  metadata: word,
  timeout: time,
  access_log: withoutDefault(accessLogSchema),
  health_check: z
    .strictObject({
      enabled: switched,
      path: word,
      interval: time,
      timeout: time,
      threshold: z.int().min(1).optional(),
    })
    .optional(),
  ...modules,
};

const listenerSchema = z.strictObject({
  endpoint_id: z.string(),
  protocol: choice("http", "tcp"),
  tls: clientTls,
  http_client: z
    .strictObject({
      keep_alive_timeout: time,
      idle_conn_timeout: time,
      max_idle_conns: z.int().optional(),
      disable_compression: switched,
    })
    .optional(),
  ...common,
});

const tunnelSchema = z.strictObject({
  proto: choice("http", "tcp", "tls"),
  domain: word,
  subdomain: word,
  hostname: word,
  url: word,
  crt: word,
  key: word,
  mutual_tls_cas: guard(word, "strict"),
  terminate_at: choice("edge", "relay", "agent", "upstream"),
  upstream_tls_verify: switched,
  upstream_tls_verify_cas: guard(word),
  ...common,
  ...anything(ignoredTunnelKeys),
  ...anything(
    Object.keys(unsupportedTunnelKeys) as (keyof typeof unsupportedTunnelKeys)[],
    guard(z.unknown().optional()),
  ),
});

export type ListenerKeys = z.output<typeof listenerSchema>;
export type TunnelKeys = z.output<typeof tunnelSchema>;

/** The providers' keys in the agent's file. */
const providerKeys = {
  files_dirs: z.union([z.string(), z.array(z.string())], "expected a folder or a list of folders").optional(),
  files_glob: word,
  k8s: z.boolean().optional(),
  k8s_kubeconfig: word,
  k8s_namespace: guard(word),
  k8s_ingress_class: z.array(z.string()).optional().meta({ placeholder: "A,B" }),
};

export type ProviderKeys = z.output<z.ZodObject<typeof providerKeys>>;

/** Piko's agent file and ngrok's version 2 file in one, so that either may borrow the other's keys. */
export const agentFileSchema = z.strictObject({
  version: z
    .string()
    .refine((version) => version === "2", "only version 2 of ngrok's file is read")
    .optional(),
  listeners: z
    .array(listenerSchema.superRefine(passing((keys) => checkWithoutFiles(keys, listenerSpec(keys, "")))))
    .optional(),
  tunnels: z
    .record(
      z.string(),
      tunnelSchema.superRefine(passing((keys) => checkWithoutFiles(keys, ngrokSpec(keys, "")))),
    )
    .optional(),
  connect: z
    .strictObject({ ...connect, keep_alive: z.strictObject({ interval: time, timeout: time }).optional() })
    .optional(),
  server: z
    .strictObject({
      enabled: switched,
      bind_addr: z
        .string()
        .refine((text) => parseAddress(text), "expected HOST:PORT or :PORT")
        .optional(),
    })
    .optional(),
  log: z.preprocess((value) => (typeof value === "string" ? { destination: value } : value), log).optional(),
  grace_period: time,
  authtoken: secret,
  connect_url: relayUrl,
  api_key: secret,
  api_url: word,
  server_addr: word,
  connect_timeout: time,
  proxy_url: word,
  root_cas: guard(word),
  heartbeat_interval: time,
  heartbeat_tolerance: time,
  console_ui: choice("true", "false", "iftty"),
  log_level: choice("crit", "error", "warn", "info", "debug"),
  log_format: choice("logfmt", "term", "text", "json"),
  metadata: word,
  remote_management: switched,
  ...providerKeys,
  ...anything(ignoredKeys),
});

const portSchema = z.strictObject({
  addr: z
    .string()
    .refine(
      (text) => parseAddress(/^\d+$/.test(text) ? `:${text}` : text),
      "expected PORT, HOST:PORT or :PORT",
    ),
  endpoint_id: z.string().superRefine(passing((name) => canonicalEndpoint(name))),
});

export const forwardFileSchema = z.strictObject({
  ports: z.array(portSchema).optional(),
  connect: z.strictObject(connect).optional(),
  log: log.optional(),
  grace_period: time,
});

export type AgentFile = z.output<typeof agentFileSchema>;
export type ForwardFile = z.output<typeof forwardFileSchema>;
