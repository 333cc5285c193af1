import { decodeJwt } from "jose";
import * as oauth from "oauth4webapi";
import { controlLabels } from "../../shared/endpoint.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { oauthLimits } from "../../shared/limits/oauth.ts";
import type { Identity } from "../../shared/modules/oauth/identity.ts";
import type { SignInOptions } from "../../shared/modules/oauth/sign-in.ts";
import type { Env } from "../platform/env.ts";
import { type App, appOf } from "./providers/app.ts";
import { callProvider, type Json, jsonOf, locate, refused, unavailable } from "./providers/backchannel.ts";
import { keptClaims } from "./providers/claims.ts";
import { discover } from "./providers/discovery.ts";
import { exactField } from "./providers/identity.ts";
import { namedProviders } from "./providers/named.ts";
import type { Provider, Tokens } from "./providers/provider.ts";

export const callbackPath = "/oauth2/callback";

/** A token handed to a service is good for at least this long, unless its whole life is shorter. */
const tokenMarginMs = 30_000;

/** What ties a provider's answer to one attempt at signing in. */
export interface Proofs {
  verifier: string;
  nonce: string;
}

function describeRefusal({ error, error_description, message }: Json): string {
  const parts = [error, (error as Json | undefined)?.message, error_description, message];
  return parts.filter((part) => typeof part === "string").join(": ") || "it gave no reason";
}

/** oauth4webapi's messages name the check that failed, and hold no token. */
function explain(error: unknown): never {
  if (error instanceof CulvertError) throw error;
  throw unavailable(`its answer is not valid: ${(error as Error).message}`);
}

/** Speaks OAuth to one provider, as one app, for one policy. */
export class OAuthClient {
  readonly app: App;
  readonly redirectUri: string;
  readonly scopes: string[];
  readonly #env: Env;
  readonly #options: SignInOptions;
  readonly #client: oauth.Client;

  static async for(env: Env, options: SignInOptions): Promise<OAuthClient> {
    const provider =
      "issuer_url" in options ? await discover(env, options.issuer_url) : namedProviders[options.provider];
    return new OAuthClient(env, options, provider);
  }

  private constructor(
    env: Env,
    options: SignInOptions,
    readonly provider: Provider,
  ) {
    this.#env = env;
    this.#options = options;
    this.app = appOf(env, options);
    this.#client = { client_id: this.app.clientId };
    const { protocol, host } = new URL(env.CULVERT_URL);
    this.redirectUri = `${protocol}//${controlLabels.auth}.${host}${callbackPath}${provider.callbackSuffix ?? ""}`;
    const asked = [options.scopes, "provider" in options ? options.oauth_scopes : []];
    const extra = this.app.managed ? [] : asked.flatMap((scopes) => scopes ?? []);
    this.scopes = [...new Set([...provider.scopes(options), ...extra])];
  }

  async authorizationUrl(state: string, { verifier, nonce }: Proofs, force: boolean): Promise<string> {
    const { server, pkce, idTokenIssuer, parameters } = this.provider;
    const url = locate(this.#env, server.authorization_endpoint);
    const query = {
      response_type: "code",
      client_id: this.app.clientId,
      redirect_uri: this.redirectUri,
      scope: this.scopes.join(" "),
      state,
      nonce: idTokenIssuer && nonce,
      code_challenge: pkce && (await oauth.calculatePKCECodeChallenge(verifier)),
      code_challenge_method: pkce && "S256",
      ...parameters?.(this.#options, force),
    };
    for (const [name, value] of Object.entries(query)) if (value) url.searchParams.set(name, value);
    url.search = url.search.replaceAll("+", "%20");
    return url.href;
  }

  /** Trades the provider's answer, whose `state` the caller has checked, for tokens. */
  async redeem(answer: URLSearchParams, { verifier, nonce }: Proofs): Promise<Tokens> {
    if (answer.has("error")) throw refused(describeRefusal(Object.fromEntries(answer)));
    const { server, pkce, idTokenIssuer, issuerVaries } = this.provider;
    if (issuerVaries) answer.delete("iss");
    try {
      const response = await oauth.authorizationCodeGrantRequest(
        server,
        this.#client,
        this.#authentication(),
        oauth.validateAuthResponse(server, this.#client, answer, oauth.skipStateCheck),
        this.redirectUri,
        pkce ? verifier : oauth.nopkce,
        this.#transport(),
      );
      const [issuer, reply] = await this.#conform(response);
      const expectedNonce = idTokenIssuer ? nonce : undefined;
      return tokensOf(
        await oauth.processAuthorizationCodeResponse(issuer, this.#client, reply, { expectedNonce }),
      );
    } catch (error) {
      explain(error);
    }
  }

  async refresh(old: Tokens & { refresh: string }): Promise<Tokens> {
    try {
      const response = await oauth.refreshTokenGrantRequest(
        this.provider.server,
        this.#client,
        this.#authentication(),
        old.refresh,
        this.#transport(),
      );
      const [issuer, reply] = await this.#conform(response);
      const fresh = tokensOf(await oauth.processRefreshTokenResponse(issuer, this.#client, reply));
      if (fresh.claims && fresh.claims.sub !== old.claims?.sub) throw refused("it named another user");
      return { ...fresh, refresh: fresh.refresh ?? old.refresh, claims: fresh.claims ?? old.claims };
    } catch (error) {
      explain(error);
    }
  }

  identify(tokens: Tokens): Promise<Identity> {
    return this.provider
      .identify({ env: this.#env, app: this.app, options: this.#options, tokens })
      .catch(explain);
  }

  #authentication(): oauth.ClientAuth {
    const secret = this.app.clientSecret;
    if (!secret) return oauth.None();
    if (!this.provider.basicAuth) return oauth.ClientSecretPost(secret);
    // ClientSecretBasic also escapes hyphens and dots, which fails at issuers that do not decode the header.
    const pair = [this.app.clientId, secret].map(encodeURIComponent).join(":");
    return (_server, _client, _body, headers) => headers.set("authorization", `Basic ${btoa(pair)}`);
  }

  #transport(): oauth.TokenEndpointRequestOptions {
    return {
      [oauth.allowInsecureRequests]: this.#env.CULVERT_MODE === "dev",
      [oauth.customFetch]: (url, call) => callProvider(this.#env, url, call),
    };
  }

  /**
   * Brings a token response into line with RFC 6749: GitHub fails with status 200, LinkedIn sends no
   * `token_type`, Twitch sends `scope` as a list, and Microsoft's issuer depends on the user's tenant.
   */
  async #conform(response: Response): Promise<[oauth.AuthorizationServer, Response]> {
    const body = await jsonOf(response);
    if (!response.ok || body.error) throw refused(describeRefusal(body));
    const { server, idTokenIssuer } = this.provider;
    const idToken = idTokenIssuer && typeof body.id_token === "string" ? body.id_token : undefined;
    const issuer = (idToken && idTokenIssuer?.(decodeJwt(idToken))) || server.issuer;
    const reply = Response.json({
      access_token: body.access_token,
      token_type: body.token_type ?? "bearer",
      expires_in: body.expires_in || undefined,
      refresh_token: body.refresh_token || undefined,
      id_token: idToken,
    });
    return [{ ...server, issuer }, reply];
  }
}

function tokensOf(result: oauth.TokenEndpointResponse): Tokens {
  const { access_token: access, refresh_token: refresh, expires_in } = result;
  for (const token of [access, refresh ?? ""]) {
    if (token.length > oauthLimits.tokenChars || /[^\x20-\x7e]/.test(token)) {
      throw unavailable("it sent a token that is too long or not ASCII");
    }
  }
  const lifeMs = expires_in && expires_in * 1000;
  const idToken = oauth.getValidatedIdTokenClaims(result);
  const kept = (claim: unknown): unknown => (typeof claim === "boolean" ? claim : exactField(claim));
  return {
    access,
    refresh,
    staleAtMs: lifeMs && Date.now() + Math.max(lifeMs - tokenMarginMs, lifeMs / 2),
    claims: idToken && Object.fromEntries(keptClaims.map((name) => [name, kept(idToken[name])])),
  };
}
