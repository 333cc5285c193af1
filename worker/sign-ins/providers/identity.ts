import { CulvertError } from "../../../shared/errors/error.ts";
import { oauthErrors } from "../../../shared/errors/oauth.ts";
import { oauthLimits } from "../../../shared/limits/oauth.ts";
import type { Identity } from "../../../shared/modules/oauth/identity.ts";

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

/** Why a user was turned away, in words for that user. */
export function denialOf({ id, name, emails, outsideDomain, unverifiedEmail }: Identity): string {
  const unverified = unverifiedEmail ? `; ${unverifiedEmail} is not verified` : "";
  const personal = outsideDomain ? "; it is a personal account, not one of that domain" : "";
  return `Signed in as ${emails[0] ?? name ?? id} (user id ${id})${unverified}${personal}.`;
}
