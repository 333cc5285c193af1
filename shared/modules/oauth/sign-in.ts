import { z } from "zod";
import type { FlagRow } from "../../definition/module.ts";
import { toSeconds } from "../../definition/period.ts";
import { oauthLimits } from "../../limits/oauth.ts";

// The options of `oauth` and `oidc`, and what both share with the worker's sign-in flow.

/** The paths on an endpoint that belong to signing in. */
export const signInPaths = {
  prefix: "/auth/",
  login: "/auth/authn",
  logout: "/auth/logout",
  handOff: "/auth/callback",
} as const;

/** In the name of every sign-in cookie, whatever its prefix, so that one is known on any endpoint. */
export const cookieMarker = ".cv-";

export const oauthProviders = [
  "github",
  "google",
  "microsoft",
  "gitlab",
  "amazon",
  "facebook",
  "linkedin",
  "twitch",
] as const;
export type OAuthProvider = (typeof oauthProviders)[number];

/** These do not promise that a user owns the email address on their profile. */
const neverVerifyEmail: readonly OAuthProvider[] = ["amazon", "facebook"];

const seconds = z.preprocess(toSeconds, z.int("expected seconds, or a duration such as 90s or 1h30m").min(0));

function names(pattern: RegExp, expected: string): z.ZodOptional<z.ZodArray<z.ZodString>> {
  const name = z.string().trim().max(320).regex(pattern, `expected ${expected}`);
  return z.array(name).max(oauthLimits.allowListEntries).optional();
}

const scopes = z
  .array(z.string().regex(/^[\x21\x23-\x5b\x5d-\x7e]{1,256}$/, "expected one scope, with no spaces"))
  .max(oauthLimits.scopes)
  .optional();
const credential = z.string().regex(/^[\x20-\x7e]{1,1024}$/, "expected 1 to 1024 ASCII characters");

const signInFields = {
  allow_emails: names(/^[^\s@,]+@[^\s@,]+$/, "an email address").describe(
    "Allow users with one of these verified email addresses.",
  ),
  allow_domains: names(/^[^\s@,*/]+$/, "a domain such as example.com, with no @ or *").describe(
    "Allow users with a verified email address at exactly one of these domains.",
  ),
  allow_user_ids: names(/^\S+$/, "a user id").describe("Allow users with one of these ids at the provider."),
  scopes: scopes.describe("Scopes to ask for, beside those that signing in needs."),
  options_passthrough: z.boolean().optional().describe("Let OPTIONS requests through unsigned, for CORS."),
  cookie_prefix: z
    .string()
    .regex(/^(?!__)[\w.-]{0,32}$/, "expected up to 32 letters, digits, dots, hyphens or underscores")
    .optional()
    .describe("The start of the cookies' names. Default: culvert."),
  inactivity_timeout: seconds.optional().describe("End a sign-in after this many idle seconds. 0: never."),
  maximum_duration: seconds.optional().describe("End a sign-in this many seconds after it began. 0: never."),
  auth_check_interval: seconds
    .optional()
    .describe("Ask the provider about the user again after this many seconds. 0: never."),
};

export const oauthSchema = z
  .strictObject({
    provider: z.string().toLowerCase().pipe(z.enum(oauthProviders)).describe("The identity provider."),
    client_id: credential.optional().describe("Your own app's client id. Default: the operator's app."),
    client_secret: credential.optional().describe("Your own app's client secret."),
    ...signInFields,
    oauth_scopes: scopes.describe("An older name for scopes."),
    allow_organizations: names(/^[\w.-]+$/, "an organization's handle, with no @").describe(
      "Allow members of these GitHub organizations.",
    ),
    allow_teams: names(/^[\w.-]+\/[^\s/]+$/, "ORGANIZATION/TEAM-SLUG").describe(
      "Allow members of these GitHub teams.",
    ),
  })
  .superRefine((options, context) => {
    const refuse = (key: keyof typeof options, message: string): void =>
      context.addIssue({ code: "custom", path: [key], message });
    const used = <Key extends keyof typeof options>(...keys: Key[]): Key[] =>
      keys.filter((key) => (options[key] as string[] | undefined)?.length);

    if (options.client_id && !options.client_secret) refuse("client_secret", "is needed with client_id");
    if (options.client_secret && !options.client_id) refuse("client_id", "is needed with client_secret");
    for (const key of options.client_id ? [] : used("scopes", "oauth_scopes")) {
      refuse(key, "needs your own app: set client_id and client_secret");
    }
    for (const key of options.provider === "github" ? [] : used("allow_organizations", "allow_teams")) {
      refuse(key, "works only with the provider github");
    }
    if (!neverVerifyEmail.includes(options.provider)) return;
    for (const key of used("allow_emails", "allow_domains")) {
      refuse(key, `${options.provider} does not say whether an email is verified: use allow_user_ids`);
    }
  });

/** Plain HTTP is for an issuer on the developer's own machine; only `culvert dev` will call one. */
function isIssuerUrl(text: string): boolean {
  if (!URL.canParse(text) || /[?#\s]/.test(text)) return false;
  const { protocol, hostname, username, password } = new URL(text);
  const local = /^((.+\.)?localhost|127\.0\.0\.1|\[::1\])$/.test(hostname);
  return !username && !password && (protocol === "https:" || (protocol === "http:" && local));
}

export const oidcSchema = z.strictObject({
  issuer_url: z
    .string()
    .max(2048)
    .refine(isIssuerUrl, "expected an https URL with no query")
    .describe("The issuer, under which /.well-known/openid-configuration is found."),
  client_id: credential.describe("The app's client id."),
  client_secret: credential.optional().describe("The app's client secret. A public client has none."),
  ...signInFields,
});

export type OAuthOptions = z.infer<typeof oauthSchema>;
export type OidcOptions = z.infer<typeof oidcSchema>;
export type SignInOptions = OAuthOptions | OidcOptions;

export function signInFlags(module: "oauth" | "oidc"): Record<string, FlagRow> {
  const flags: Record<string, FlagRow> = {
    "client-id": ["text", "client_id", "ID", "your app's client id"],
    "client-secret": ["text", "client_secret", "SECRET", "your app's client secret"],
    scope: ["list", "scopes", "SCOPE", "also ask for this scope"],
    "allow-email": ["list", "allow_emails", "EMAIL", "admit this verified email address"],
    "allow-domain": ["list", "allow_domains", "DOMAIN", "admit verified addresses at this domain"],
    "allow-user-id": ["list", "allow_user_ids", "ID", "admit the user with this id at the provider"],
    "options-passthrough": ["switch", "options_passthrough", "", "let OPTIONS through with no sign-in"],
    "cookie-prefix": ["text", "cookie_prefix", "PREFIX", "start the cookies' names with this"],
    "inactivity-timeout": ["text", "inactivity_timeout", "TIME", "end a sign-in idle for this long"],
    "maximum-duration": ["text", "maximum_duration", "TIME", "end a sign-in this long after it began"],
    "auth-check-interval": ["text", "auth_check_interval", "TIME", "check the user again this often"],
  };
  return Object.fromEntries(Object.entries(flags).map(([name, row]) => [`${module}-${name}`, row]));
}
