import type { Identity } from "../../../shared/modules/oauth/identity.ts";
import type { Json } from "./backchannel.ts";
import { identityFrom } from "./identity.ts";

/** Some issuers send their booleans as strings. */
function isTrue(claim: unknown): boolean {
  return claim === true || claim === "true" || claim === "1";
}

/**
 * Reads OpenID Connect claims; UserInfo's are newer than the ID token's. A verification counts only for
 * the address beside it. Microsoft has `xms_edov` for `email_verified`, and its `email` alone is whatever
 * a tenant's administrator typed.
 */
export function identityFromClaims(idToken: Json = {}, userInfo: Json = {}): Identity {
  const claims = { ...idToken, ...userInfo };
  const verdict = [userInfo, idToken]
    .filter((source) => source.email === claims.email)
    .map((source) => source.email_verified ?? source.xms_edov)
    .find((claim) => claim !== undefined);
  const { sub, name, email, preferred_username, nickname } = claims;
  return identityFrom({ id: sub, name, email, username: preferred_username ?? nickname }, isTrue(verdict));
}

export const googleIssuer = "https://accounts.google.com";

/**
 * Anyone can open a Google account under an address that they hold for a while, and it stays verified after
 * they lose it. Google answers only for Gmail, and for the organizations that `hd` marks.
 */
export function identityFromGoogle(idToken: Json | undefined, userInfo: Json): Identity {
  const identity = identityFromClaims(idToken, userInfo);
  const outside = !userInfo.hd && identity.emails.some((email) => !/@gmail\.com$/i.test(email));
  return outside ? { ...identity, outsideDomain: true } : identity;
}

/** The claims of an ID token that are read later, and so stored. */
export const keptClaims = [
  "sub",
  "oid",
  "name",
  "nickname",
  "preferred_username",
  "email",
  "email_verified",
  "xms_edov",
];
