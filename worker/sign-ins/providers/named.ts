import { hmac } from "../../../shared/crypto.ts";
import type { OAuthProvider } from "../../../shared/modules/oauth/sign-in.ts";
import { getAsUser, type Json, jsonOf } from "./backchannel.ts";
import { googleIssuer, identityFromClaims, identityFromGoogle } from "./claims.ts";
import { github } from "./github.ts";
import { identityFrom } from "./identity.ts";
import type { Lookup, Provider } from "./provider.ts";

async function read({ env, tokens }: Lookup, url: string, headers?: Record<string, string>): Promise<Json> {
  return jsonOf(await getAsUser(env, url, tokens.access, headers));
}

function fromUserInfo(url: string): Provider["identify"] {
  return async (lookup) => identityFromClaims({}, await read(lookup, url));
}

const openIdScopes = (): string[] => ["openid", "profile", "email"];

const amazon: Provider = {
  name: "Amazon",
  server: {
    issuer: "https://www.amazon.com",
    authorization_endpoint: "https://www.amazon.com/ap/oa",
    token_endpoint: "https://api.amazon.com/auth/o2/token",
  },
  issuerVaries: true,
  pkce: true,
  scopes: () => ["profile"],
  async identify(lookup) {
    const { user_id, name, email } = await read(lookup, "https://api.amazon.com/user/profile");
    return identityFrom({ id: user_id, name, email }, false);
  },
};

/** Its URLs name no Graph version, because each version is retired after two years. */
const facebook: Provider = {
  name: "Facebook",
  server: {
    issuer: "https://www.facebook.com",
    authorization_endpoint: "https://www.facebook.com/dialog/oauth",
    token_endpoint: "https://graph.facebook.com/oauth/access_token",
  },
  issuerVaries: true,
  pkce: false,
  scopes: () => ["public_profile", "email"],
  parameters: (_options, force) => ({ auth_type: force && "reauthenticate" }),
  async identify(lookup) {
    const proof = hmac("sha256", lookup.app.clientSecret ?? "", "hex", lookup.tokens.access);
    const url = `https://graph.facebook.com/me?fields=id,name,email&appsecret_proof=${proof}`;
    const { id, name, email } = await read(lookup, url);
    return identityFrom({ id, name, email }, false);
  },
};

const gitlab: Provider = {
  name: "GitLab",
  server: {
    issuer: "https://gitlab.com",
    authorization_endpoint: "https://gitlab.com/oauth/authorize",
    token_endpoint: "https://gitlab.com/oauth/token",
  },
  pkce: true,
  scopes: openIdScopes,
  identify: fromUserInfo("https://gitlab.com/oauth/userinfo"),
};

const google: Provider = {
  name: "Google",
  server: {
    issuer: googleIssuer,
    authorization_endpoint: "https://accounts.google.com/o/oauth2/v2/auth",
    token_endpoint: "https://oauth2.googleapis.com/token",
  },
  pkce: true,
  scopes: openIdScopes,
  // Google gives a refresh token only when it has shown its consent page.
  parameters: ({ auth_check_interval, client_id }, force) => ({
    access_type: auth_check_interval || client_id ? "offline" : undefined,
    prompt: [force && "select_account", auth_check_interval && "consent"].filter(Boolean).join(" "),
  }),
  identify: async (lookup) =>
    identityFromGoogle({}, await read(lookup, "https://openidconnect.googleapis.com/v1/userinfo")),
};

const linkedin: Provider = {
  name: "LinkedIn",
  server: {
    issuer: "https://www.linkedin.com/oauth",
    authorization_endpoint: "https://www.linkedin.com/oauth/v2/authorization",
    token_endpoint: "https://www.linkedin.com/oauth/v2/accessToken",
  },
  pkce: false,
  scopes: openIdScopes,
  identify: fromUserInfo("https://api.linkedin.com/v2/userinfo"),
};

const microsoft: Provider = {
  name: "Microsoft",
  server: {
    issuer: "https://login.microsoftonline.com/common/v2.0",
    authorization_endpoint: "https://login.microsoftonline.com/common/oauth2/v2.0/authorize",
    token_endpoint: "https://login.microsoftonline.com/common/oauth2/v2.0/token",
  },
  issuerVaries: true,
  pkce: true,
  idTokenIssuer: ({ tid }) => `https://login.microsoftonline.com/${tid}/v2.0`,
  profileNeedsRefresh: true,
  scopes: () => [...openIdScopes(), "offline_access"],
  parameters: (_options, force) => ({ prompt: force && "login" }),
  // `sub` differs from app to app; `oid` is the id that the directory shows.
  identify: async ({ tokens }) => identityFromClaims({ ...tokens.claims, sub: tokens.claims?.oid }),
};

const twitch: Provider = {
  name: "Twitch",
  server: {
    issuer: "https://id.twitch.tv/oauth2",
    authorization_endpoint: "https://id.twitch.tv/oauth2/authorize",
    token_endpoint: "https://id.twitch.tv/oauth2/token",
  },
  pkce: false,
  scopes: () => ["user:read:email"],
  parameters: (_options, force) => ({ force_verify: force && "true" }),
  // Get Users gives an address only once it is verified.
  async identify(lookup) {
    // Twitch requires this call of every app that keeps a sign-in.
    await read(lookup, "https://id.twitch.tv/oauth2/validate");
    const headers = { "client-id": lookup.app.clientId };
    const { data } = await read(lookup, "https://api.twitch.tv/helix/users", headers);
    const { id, display_name, login, email } = (data as Json[] | undefined)?.[0] ?? {};
    return identityFrom({ id, name: display_name, username: login, email }, true);
  },
};

export const namedProviders: Record<OAuthProvider, Provider> = {
  amazon,
  facebook,
  github,
  gitlab,
  google,
  linkedin,
  microsoft,
  twitch,
};
