import { CulvertError } from "../../../shared/errors/error.ts";
import { oauthErrors } from "../../../shared/errors/oauth.ts";
import { oauthLimits } from "../../../shared/limits/oauth.ts";
import type { SignInOptions } from "../../../shared/modules/oauth/sign-in.ts";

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

type Profile = Partial<Record<"id" | "name" | "username" | "email", unknown>>;

/** Cutting an id or an address short could make it another's, so a long one counts as absent. */
export function exactField(value: unknown): string | undefined {
  const fits = typeof value === "string" && value !== "" && value.length <= oauthLimits.profileFieldChars;
  return fits ? value : undefined;
}

function shownField(value: unknown): string | undefined {
  return typeof value === "string" ? exactField(value.slice(0, oauthLimits.profileFieldChars)) : undefined;
}

export function identityFrom(profile: Profile, emailVerified: boolean): Identity {
  const id = exactField(Number.isSafeInteger(profile.id) ? String(profile.id) : profile.id);
  if (!id) throw new CulvertError(oauthErrors.IDENTITY_PROVIDER_UNAVAILABLE, "its profile has no user id");
  const email = exactField(profile.email);
  return {
    id,
    name: shownField(profile.name) ?? shownField(profile.username),
    username: shownField(profile.username),
    emails: email && emailVerified ? [email] : [],
    unverifiedEmail: emailVerified ? undefined : email,
  };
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

/** Why a user was turned away, in words for that user. */
export function denialOf({ id, name, emails, outsideDomain, unverifiedEmail }: Identity): string {
  const unverified = unverifiedEmail ? `; ${unverifiedEmail} is not verified` : "";
  const personal = outsideDomain ? "; it is a personal account, not one of that domain" : "";
  return `Signed in as ${emails[0] ?? name ?? id} (user id ${id})${unverified}${personal}.`;
}
