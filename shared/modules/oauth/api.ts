import { z } from "zod";
import { withoutBlanks } from "../../definition/api-shape.ts";
import { type Field, numberField, secretField } from "../../definition/form.ts";
import { goSeconds, secretKey, word, words } from "../../definition/kubernetes-shape.ts";

// How ngrok's API and module sets spell what `oauth` and `oidc` have in common.

const seconds = z.int().min(0).default(0).describe("Seconds. 0 is never.");
export const names = z.array(z.string()).default([]);

export const session = z.object({
  options_passthrough: z.boolean().default(false),
  cookie_prefix: z.string().default(""),
  inactivity_timeout: seconds,
  maximum_duration: seconds,
  auth_check_interval: seconds,
});

export const app = z.strictObject({
  client_id: z.string().default(""),
  client_secret: z.string().optional(),
  scopes: names,
  email_addresses: names,
  email_domains: names,
  user_ids: names,
});
export const appView = app.extend({ client_secret: z.null() });

const memberships = { teams: "allow_teams", organizations: "allow_organizations" };
const apiNames: Record<string, string> = {
  email_addresses: "allow_emails",
  email_domains: "allow_domains",
  user_ids: "allow_user_ids",
  ...memberships,
};

/** The API's fields, under a policy's names. */
export function policyNames(given: object): object {
  return Object.fromEntries(
    Object.entries(withoutBlanks(given)).map(([key, value]) => [apiNames[key] ?? key, value]),
  );
}

export const kubernetesNames = {
  emailAddresses: "allow_emails",
  emailDomains: "allow_domains",
  ...memberships,
};
export const kubernetesFields = {
  optionsPassthrough: z.boolean().optional(),
  cookiePrefix: word,
  inactivityTimeout: goSeconds,
  maximumDuration: goSeconds,
  authCheckInterval: goSeconds,
  clientId: word,
  clientSecret: secretKey,
  scopes: words,
  emailAddresses: words,
  emailDomains: words,
};

/** The dashboard's form. The fields of `app` go under `prefix`. */
export function appFields(prefix: string): Field[] {
  const lines = (name: string, label: string): Field => ({ name: prefix + name, label, kind: "lines" });
  const github = [lines("organizations", "Allowed organizations"), lines("teams", "Allowed teams")];
  return [
    { name: `${prefix}client_id`, label: "Client ID" },
    secretField(`${prefix}client_secret`, "Client secret"),
    {
      ...lines("email_addresses", "Allowed emails"),
      hint: "One a line. With no list at all, anyone who signs in is allowed.",
    },
    lines("email_domains", "Allowed email domains"),
    lines("user_ids", "Allowed user IDs"),
    ...(prefix.includes("github") ? github : []),
    lines("scopes", "Scopes"),
    numberField("inactivity_timeout", "Seconds of inactivity before signing out", "Never"),
    numberField("maximum_duration", "Longest sign-in, in seconds", "No limit"),
    numberField("auth_check_interval", "Seconds between checks with the provider", "Never"),
    { name: "cookie_prefix", label: "Cookie prefix" },
    { name: "options_passthrough", label: "Let OPTIONS requests through", kind: "toggle" },
  ];
}
