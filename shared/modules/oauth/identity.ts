import type { Exchange } from "../../pipeline/exchange.ts";
import type { SignInOptions } from "./sign-in.ts";

/** What a provider says about a user. */
export interface Identity {
  id: string;
  name?: string;
  username?: string;
  /** The addresses that the provider has verified, primary first. */
  emails: string[];
  /** The address was the user's once, but the account is not one of its domain's, so no domain rule admits it. */
  outsideDomain?: boolean;
  /** Shown, but never grounds for access. */
  unverifiedEmail?: string;
  /** Set for GitHub. The memberships are those that the policy names. */
  github?: { organization?: string; team?: string };
}

/** A user, with their tokens if the service may have them. */
export interface User {
  identity: Identity;
  tokens?: { access: string; refresh?: string };
}

/** ASCII only: Unicode's lower case would turn the Kelvin sign into a k. */
function fold(text: string): string {
  return text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

export function isListed(list: readonly string[] | undefined, name: string): boolean {
  const folded = fold(name);
  return list?.some((entry) => fold(entry) === folded) ?? false;
}

/** Any one rule admits. A policy with no rules admits everyone who signs in. */
export function admits(options: SignInOptions, { id, emails, outsideDomain, github }: Identity): boolean {
  const { allow_emails, allow_domains, allow_user_ids } = options;
  const memberships = "provider" in options ? [options.allow_organizations, options.allow_teams] : [];
  if (![allow_emails, allow_domains, allow_user_ids, ...memberships].some((list) => list?.length))
    return true;
  if (github?.organization || allow_user_ids?.includes(id)) return true;
  return emails.some((email) => {
    const domain = /^[^@]+@([^@]+)$/.exec(email)?.[1];
    if (domain === undefined) return false;
    return isListed(allow_emails, email) || (!outsideDomain && isListed(allow_domains, domain));
  });
}

/** Percent-encodes `%`, outer spaces and all but printable ASCII, as UTF-8. Any URL decoder undoes it. */
export function headerText(text: string): string {
  return text.replace(/[^\x20-\x24\x26-\x7e]+|^ | $/g, (run) =>
    Array.from(
      new TextEncoder().encode(run),
      (byte) => `%${byte.toString(16).toUpperCase().padStart(2, "0")}`,
    ).join(""),
  );
}

/** What the service is told about the user. A header with no value is one to remove. */
export function identityHeaders({ identity, tokens }: User): [name: string, value: string | undefined][] {
  const { id, name, username, emails, unverifiedEmail, github } = identity;
  const profile = Object.entries({
    "ngrok-auth-user-id": id,
    "ngrok-auth-user-name": name,
    "ngrok-auth-user-email": emails[0],
    "ngrok-auth-user-unverified-email": unverifiedEmail,
    "ngrok-auth-github-user-id": github && username,
    "ngrok-auth-github-organization": github?.organization,
    "ngrok-auth-github-team": github?.team,
  });
  return [
    ...profile.map(([header, value]): [string, string | undefined] => [header, value && headerText(value)]),
    ["ngrok-auth-oauth-access-token", tokens?.access],
    ["ngrok-auth-oauth-refresh-token", tokens?.refresh],
  ];
}

export function noteUser({ notes }: Pick<Exchange, "notes">, { id, name, emails }: Identity): void {
  notes["oauth.user.id"] = id;
  notes["oauth.user.name"] = name ?? "";
  notes["oauth.user.email"] = emails[0] ?? "";
}
