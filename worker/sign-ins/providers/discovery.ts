import * as oauth from "oauth4webapi";
import { BoundedMap } from "../../../shared/cache/bounded-map.ts";
import type { SignInOptions } from "../../../shared/modules/oauth/sign-in.ts";
import type { Env } from "../../platform/env.ts";
import { callProvider, getAsUser, jsonOf, refused, unavailable } from "./backchannel.ts";
import { googleIssuer, identityFromClaims, identityFromGoogle } from "./claims.ts";
import type { Provider } from "./provider.ts";

const keepMs = 600_000;
const keptIssuers = 50;
const discovered = new BoundedMap<string, { provider: Provider; atMs: number }>(keptIssuers);

function lists(values: unknown, value: string): boolean {
  return Array.isArray(values) && values.includes(value);
}

function describe(server: oauth.AuthorizationServer): Provider {
  const { issuer, userinfo_endpoint, token_endpoint_auth_methods_supported: authMethods } = server;
  const { host } = new URL(issuer);
  const offline = ({ auth_check_interval, scopes }: SignInOptions): boolean =>
    lists(scopes, "offline_access") ||
    (!!auth_check_interval && lists(server.scopes_supported, "offline_access"));
  const offered = (scope: string): boolean =>
    !server.scopes_supported || lists(server.scopes_supported, scope);
  return {
    name: host,
    server,
    basicAuth: !authMethods || lists(authMethods, "client_secret_basic"),
    pkce: true,
    idTokenIssuer: () => issuer,
    profileNeedsRefresh: !userinfo_endpoint,
    // An agent chooses the issuer, which could bounce a user to another provider and be sent that one's code.
    // RFC 9700 (4.4.2) has two cures: responses that name their issuer, or else a callback of its own.
    callbackSuffix: server.authorization_response_iss_parameter_supported ? undefined : `/${host}`,
    scopes: (options) => [
      "openid",
      ...["profile", "email"].filter(offered),
      ...(offline(options) ? ["offline_access"] : []),
    ],
    // OpenID Connect grants offline access only with prompt=consent. Microsoft takes one prompt at a time.
    parameters: (options, force) => ({
      prompt: force ? "login" : offline(options) && host !== "login.microsoftonline.com" && "consent",
    }),
    async identify({ env, app, tokens }) {
      if (!userinfo_endpoint) return identityFromClaims(tokens.claims);
      const response = await getAsUser(env, userinfo_endpoint, tokens.access);
      const subject = String(tokens.claims?.sub);
      const userInfo = await oauth
        .processUserInfoResponse(server, { client_id: app.clientId }, subject, response)
        .catch((error: Error) => Promise.reject(refused(`its UserInfo is not valid: ${error.message}`)));
      return (issuer === googleIssuer ? identityFromGoogle : identityFromClaims)(tokens.claims, userInfo);
    },
  };
}

/** An OpenID Connect issuer, as its discovery document describes it. */
export async function discover(env: Env, issuerUrl: string): Promise<Provider> {
  const known = discovered.get(issuerUrl);
  if (known && Date.now() - known.atMs < keepMs) return known.provider;

  // People paste the issuer with or without its final slash, or paste the document's own URL.
  const issuer = issuerUrl.replace(/(\/\.well-known\/openid-configuration)?\/?$/, "");
  const address = `${issuer}/.well-known/openid-configuration`;
  const response = await callProvider(env, address, { headers: {} });
  if (!response.ok) throw unavailable(`${address} answered ${response.status}`);
  const server = await jsonOf<oauth.AuthorizationServer>(response);
  if (server.issuer !== issuer && server.issuer !== `${issuer}/`) {
    throw unavailable(`${address} is for the issuer ${String(server.issuer).slice(0, 200)}`);
  }
  const provider = describe(server);

  discovered.set(issuerUrl, { provider, atMs: Date.now() });
  return provider;
}
