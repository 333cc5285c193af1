import type { KubernetesObject } from "@kubernetes/client-node";
import { z } from "zod";
import { refuseEmptyGuards } from "../../../../shared/policy/empty.ts";
import { oauthProviders } from "../../../../shared/policy/oauth.ts";
import { type Policy, parseAgentPolicy } from "../../../../shared/policy/policy.ts";
import { describeProblem } from "../../../../shared/policy/problem.ts";
import { parseDuration } from "../../../config/duration.ts";
import { invalidTunnel } from "../../spec.ts";

export interface ModuleSet extends KubernetesObject {
  modules?: Record<string, unknown>;
}

/** Gives one key of a Secret in the Ingress's namespace, or throws. */
export type ReadSecret = (name: string, key: string) => string;

const word = z.string().optional();
const words = z.array(z.string()).optional();
const secretKey = z.strictObject({
  name: z.string().regex(/^[a-z\d.-]{1,253}$/, "is not a Secret's name"),
  key: z.string(),
});
/** Zero is how Go writes a duration that was left out. */
const seconds = z
  .string()
  .refine((text) => (parseDuration(text) ?? -1) >= 0, "must be a duration such as 90s or 1h30m")
  .transform((text) => Math.ceil((parseDuration(text) ?? 0) / 1000) || undefined)
  .optional();
/** The API server rewrites the quantity 0.5 as 500m. */
const quantity = z
  .union([z.number(), z.string()])
  .transform((given) => Number(String(given).replace(/m$/, "e-3")))
  .optional();
const headerRules = z
  .strictObject({ add: z.record(z.string(), z.string()).optional(), remove: words })
  .transform(({ add = {}, remove }) => ({
    add: Object.entries(add)
      .map(([name, value]) => `${name}: ${value}`)
      .sort(),
    remove,
  }))
  .optional();
const signIn = {
  optionsPassthrough: z.boolean().optional(),
  cookiePrefix: word,
  inactivityTimeout: seconds,
  maximumDuration: seconds,
  authCheckInterval: seconds,
  clientId: word,
  clientSecret: secretKey.optional(),
  scopes: words,
  emailAddresses: words,
  emailDomains: words,
};
const oauthApp = z.strictObject({ ...signIn, teams: words, organizations: words });
const unenforceable = (advice: string): z.ZodOptional<z.ZodNever> =>
  z.never(`cannot be enforced: ${advice}`).optional();

/** Strict throughout: an option that is not understood may be the one that keeps people out. */
const modulesSchema = z.strictObject({
  compression: z.strictObject({ enabled: z.boolean().optional() }).optional(),
  headers: z.strictObject({ request: headerRules, response: headerRules }).optional(),
  circuitBreaker: z
    .strictObject({
      trippedDuration: seconds,
      rollingWindow: seconds,
      numBuckets: z.number().optional(),
      volumeThreshold: z.number().optional(),
      errorThresholdPercentage: quantity,
    })
    .optional(),
  ipRestriction: z
    .strictObject({
      policies: unenforceable("list the ranges in allowCidrs or denyCidrs"),
      allowCidrs: words,
      denyCidrs: words,
    })
    .optional(),
  oauth: z
    .partialRecord(z.enum(oauthProviders), oauthApp)
    .refine((apps) => Object.keys(apps).length === 1, "must name exactly one provider")
    .optional(),
  oidc: z.strictObject({ ...signIn, issuer: z.string() }).optional(),
  tlsTermination: z.strictObject({ minVersion: word }).optional(),
  webhookVerification: z.strictObject({ provider: z.string(), secret: secretKey.optional() }).optional(),
  mutualTLS: unenforceable("set mutual TLS on the domain through the API"),
  policy: unenforceable("use the other modules"),
  saml: unenforceable("use oidc"),
});

function given(options: object): object {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}

function signInOptions(app: z.output<typeof oauthApp>, readSecret: ReadSecret): object {
  return given({
    options_passthrough: app.optionsPassthrough,
    cookie_prefix: app.cookiePrefix,
    inactivity_timeout: app.inactivityTimeout,
    maximum_duration: app.maximumDuration,
    auth_check_interval: app.authCheckInterval,
    client_id: app.clientId,
    client_secret: app.clientSecret && readSecret(app.clientSecret.name, app.clientSecret.key),
    scopes: app.scopes,
    allow_emails: app.emailAddresses,
    allow_domains: app.emailDomains,
    allow_teams: app.teams,
    allow_organizations: app.organizations,
  });
}

/** The policy of some module sets; a later set's module replaces an earlier one's. Throws unless all of it can be enforced. */
export function policyOfSets(sets: readonly ModuleSet[], readSecret: ReadSecret): Policy {
  // `modules` under `spec`, where other kinds keep their settings, would otherwise mean no modules at all.
  const empty = sets.find(({ modules }) => Object.keys(modules ?? {}).length === 0);
  if (empty) throw invalidTunnel(`${empty.metadata?.name} has no top-level modules`);
  const result = modulesSchema.safeParse(
    Object.fromEntries(sets.flatMap(({ modules = {} }) => Object.entries(modules))),
  );
  if (!result.success) throw invalidTunnel(describeProblem(result.error, "modules"));
  const { compression, headers, circuitBreaker: breaker, ipRestriction: ip, oidc, ...modules } = result.data;
  const [provider, app] = Object.entries(modules.oauth ?? {})[0] ?? [];
  const webhook = modules.webhookVerification;
  if (ip && !ip.allowCidrs && !ip.denyCidrs)
    throw invalidTunnel("ipRestriction: needs allowCidrs or denyCidrs");
  const policy = given({
    compression: compression?.enabled,
    request_header: headers?.request,
    response_header: headers?.response,
    circuit_breaker: breaker && {
      tripped_duration: breaker.trippedDuration,
      rolling_window: breaker.rollingWindow,
      num_buckets: breaker.numBuckets,
      volume_threshold: breaker.volumeThreshold,
      error_threshold_percentage: breaker.errorThresholdPercentage,
    },
    ip_restriction: ip && given({ allow_cidrs: ip.allowCidrs, deny_cidrs: ip.denyCidrs }),
    oauth: app && { provider, ...signInOptions(app, readSecret) },
    oidc: oidc && { issuer_url: oidc.issuer, ...signInOptions(oidc, readSecret) },
    min_tls_version: modules.tlsTermination && (modules.tlsTermination.minVersion ?? ""),
    verify_webhook:
      webhook &&
      given({
        provider: webhook.provider,
        secret: webhook.secret && readSecret(webhook.secret.name, webhook.secret.key),
      }),
  });
  refuseEmptyGuards(policy);
  return parseAgentPolicy(policy);
}
