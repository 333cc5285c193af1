import { CulvertError } from "../errors/error.ts";
import { moduleErrors } from "../errors/modules.ts";
import { emptyAdvice, findEmpty, isGuard } from "./empty.ts";

// The agent loads this file on every start, so it imports no schema.

export interface PolicyFlag {
  /** Without the leading hyphens. */
  name: string;
  /** The placeholder of its value in help; undefined for a switch. */
  value: string | undefined;
  repeatable: boolean;
  help: string;
  /** The dotted policy field that it sets. */
  field: string;
  /** `list` repeats and also splits at commas; `lines` only repeats. */
  kind: "switch" | "text" | "number" | "list" | "lines";
}

type Row = [name: string, kind: PolicyFlag["kind"], field: string, value: string, help: string];

function signInRows(key: "oauth" | "oidc"): Row[] {
  const rows: Row[] = [
    ["client-id", "text", "client_id", "ID", "your app's client id"],
    ["client-secret", "text", "client_secret", "SECRET", "your app's client secret"],
    ["scope", "list", "scopes", "SCOPE", "also ask for this scope"],
    ["allow-email", "list", "allow_emails", "EMAIL", "admit this verified email address"],
    ["allow-domain", "list", "allow_domains", "DOMAIN", "admit verified addresses at this domain"],
    ["allow-user-id", "list", "allow_user_ids", "ID", "admit the user with this id at the provider"],
    ["options-passthrough", "switch", "options_passthrough", "", "let OPTIONS through with no sign-in"],
    ["cookie-prefix", "text", "cookie_prefix", "PREFIX", "start the cookies' names with this"],
    ["inactivity-timeout", "text", "inactivity_timeout", "TIME", "end a sign-in idle for this long"],
    ["maximum-duration", "text", "maximum_duration", "TIME", "end a sign-in this long after it began"],
    ["auth-check-interval", "text", "auth_check_interval", "TIME", "check the user again this often"],
  ];
  return rows.map(([name, kind, field, ...rest]) => [`${key}-${name}`, kind, `${key}.${field}`, ...rest]);
}

const rows: Row[] = [
  ["cidr-allow", "list", "ip_restriction.allow_cidrs", "CIDR", "admit only these addresses"],
  ["cidr-deny", "list", "ip_restriction.deny_cidrs", "CIDR", "refuse these addresses"],
  ["rate-limit", "number", "rate_limit.capacity", "COUNT", "requests allowed in each window"],
  ["rate-limit-window", "text", "rate_limit.rate", "TIME", "the window (default: 1m)"],
  ["rate-limit-key", "list", "rate_limit.bucket_key", "KEY", "client_ip (default), endpoint or header:NAME"],
  ["jwt-hmac-secret-key", "text", "jwt.hmac_secret_key", "SECRET", "demand a JWT signed with this secret"],
  ["jwt-rsa-public-key", "text", "jwt.rsa_public_key", "PEM", "demand a JWT that this key verifies"],
  ["jwt-ecdsa-public-key", "text", "jwt.ecdsa_public_key", "PEM", "demand a JWT that this key verifies"],
  ["jwt-jwks-endpoint", "text", "jwt.jwks.endpoint", "URL", "demand a JWT that this key set verifies"],
  ["jwt-audience", "text", "jwt.audience", "AUD", "the audience that a JWT must have"],
  ["jwt-issuer", "text", "jwt.issuer", "ISS", "the issuer that a JWT must have"],
  ["basic-auth", "lines", "basic_auth", "USER:PASSWORD", "demand this user name and password"],
  ["oauth", "text", "oauth.provider", "PROVIDER", "demand a sign-in with google, github, ..."],
  ...signInRows("oauth"),
  ["oauth-allow-organization", "list", "oauth.allow_organizations", "ORG", "admit this GitHub organization"],
  ["oauth-allow-team", "list", "oauth.allow_teams", "ORG/TEAM", "admit this GitHub team"],
  ["oidc", "text", "oidc.issuer_url", "URL", "demand a sign-in with this OpenID Connect issuer"],
  ...signInRows("oidc"),
  ["verify-webhook", "text", "verify_webhook.provider", "PROVIDER", "admit only webhooks from slack, ..."],
  ["verify-webhook-secret", "text", "verify_webhook.secret", "SECRET", "the secret that signs them"],
  ["circuit-breaker", "number", "circuit_breaker", "RATIO", "refuse requests once this share gets a 5xx"],
  ["request-header-add", "lines", "request_header.add", "NAME:VALUE", "add a header to requests"],
  ["request-header-remove", "list", "request_header.remove", "NAME", "remove a header from requests"],
  ["compression", "switch", "compression", "", "compress replies"],
  ["response-header-add", "lines", "response_header.add", "NAME:VALUE", "add a header to replies"],
  ["response-header-remove", "list", "response_header.remove", "NAME", "remove a header from replies"],
];

/** The modules' flags, under ngrok's names where it has them. */
export const policyFlags: readonly PolicyFlag[] = rows.map(([name, kind, field, value, help]) => ({
  name,
  kind,
  field,
  help,
  value: value || undefined,
  repeatable: kind === "list" || kind === "lines",
}));

/** By flag name, such as `cidr-allow`. */
export type FlagValues = Record<string, string | boolean | (string | boolean)[] | undefined>;

function fieldValue({ name, kind, repeatable }: PolicyFlag, texts: string[]): unknown {
  if (!repeatable && new Set(texts).size > 1) {
    throw new CulvertError(moduleErrors.INVALID_POLICY, `--${name}: may be given only once`);
  }
  if (kind === "lines") return texts;
  if (kind === "list") return texts.flatMap((text) => text.split(",")).map((item) => item.trim());
  const [text = ""] = texts;
  // What does not convert stays text, for the schema to refuse by name.
  if (kind === "switch") return /^(true|false)$/.test(text) ? text === "true" : text;
  return kind === "number" && /^\d*\.?\d+$/.test(text) ? Number(text) : text;
}

/** Input for `parsePolicy`, not yet checked; undefined when no module's flag was given. */
export function policyFromFlags(values: FlagValues): Record<string, unknown> | undefined {
  const policy: Record<string, unknown> = {};
  for (const flag of policyFlags) {
    const texts = [values[flag.name] ?? []].flat().map(String);
    if (texts.length === 0) continue;
    const path = flag.field.split(".");
    const value = fieldValue(flag, texts);
    if (isGuard(path[0] as string) && findEmpty(value)) {
      throw new CulvertError(moduleErrors.INVALID_POLICY, `--${flag.name} ${emptyAdvice}`);
    }
    let parent = policy;
    for (const key of path.slice(0, -1)) {
      parent[key] ??= {};
      parent = parent[key] as Record<string, unknown>;
    }
    parent[path.at(-1) as string] = value;
  }
  return Object.keys(policy).length > 0 ? policy : undefined;
}
