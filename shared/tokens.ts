import { errors, type JWTPayload, type JWTVerifyGetKey, type JWTVerifyOptions, jwtVerify } from "jose";
import { BoundedMap } from "./cache/bounded-map.ts";
import { canonicalEndpoint } from "./endpoint.ts";
import { CulvertError } from "./errors/error.ts";
import { tokenErrors } from "./errors/tokens.ts";
import { relayLimits } from "./limits/relay.ts";
import { keyFinder, type TokenKeys } from "./token-keys.ts";

export interface TokenOptions extends TokenKeys {
  audience?: string;
  issuer?: string;
}

export interface Token {
  /** The `piko.endpoints` claim. Empty allows all. */
  endpoints: readonly string[];
  expiresAtMs: number | undefined;
  subject: string | undefined;
}

type HeaderValue = string | null | undefined;

/** The token in `x-piko-authorization`, which wins, or in `Authorization`. */
export function bearerToken(pikoAuthorization: HeaderValue, authorization: HeaderValue): string {
  const header = pikoAuthorization || authorization;
  if (!header) throw new CulvertError(tokenErrors.MISSING_AUTHORIZATION);
  const space = header.indexOf(" ");
  if (space < 0) throw new CulvertError(tokenErrors.INVALID_AUTHORIZATION);
  if (header.slice(0, space).toLowerCase() !== "bearer") {
    throw new CulvertError(tokenErrors.UNSUPPORTED_AUTH_TYPE);
  }
  return header.slice(space + 1).trim();
}

/** Throws unless the token allows `endpoint`, which must be canonical. */
export function requireEndpoint(token: Token, endpoint: string, baseDomain?: string): void {
  if (token.endpoints.length === 0 || token.endpoints.includes(endpoint)) return;
  for (const name of token.endpoints) {
    try {
      if (canonicalEndpoint(name, baseDomain) === endpoint) return;
    } catch {
      // A claim that is no valid name allows nothing.
    }
  }
  throw new CulvertError(tokenErrors.ENDPOINT_NOT_PERMITTED);
}

/** A claim of the wrong shape refuses the token: read as empty, it would allow every endpoint. */
function tokenOf({ piko, exp, sub }: JWTPayload): Token {
  const claim = piko ?? {};
  const isObject = typeof claim === "object" && !Array.isArray(claim);
  const endpoints = isObject ? ((claim as { endpoints?: unknown }).endpoints ?? []) : undefined;
  if (!Array.isArray(endpoints) || endpoints.some((name) => typeof name !== "string")) {
    throw new CulvertError(tokenErrors.INVALID_TOKEN, "piko.endpoints must be a list of names");
  }
  return { endpoints, expiresAtMs: exp === undefined ? undefined : exp * 1000, subject: sub };
}

/** Verifies Piko's JWTs, and remembers the good ones for a short time. */
export class TokenVerifier {
  readonly #findKey: JWTVerifyGetKey;
  readonly #claims: JWTVerifyOptions;
  readonly #verified = new BoundedMap<string, { token: Token; untilMs: number }>(relayLimits.cachedTokens);
  readonly #rememberMs: number;

  constructor(options: TokenOptions) {
    this.#findKey = keyFinder(options);
    this.#claims = { audience: options.audience || undefined, issuer: options.issuer || undefined };
    const keySetMs = options.jwks && "endpoint" in options.jwks ? options.jwks.cacheTtlMs : undefined;
    this.#rememberMs = Math.min(relayLimits.cachedTokenMs, keySetMs || Number.POSITIVE_INFINITY);
  }

  /** The token, if it was verified a moment ago and is still good. */
  recall(text: string): Token | undefined {
    const entry = this.#verified.get(text);
    return entry && Date.now() < entry.untilMs ? entry.token : undefined;
  }

  /** Rejects with a `CulvertError`. */
  async verify(text: string): Promise<Token> {
    const known = this.recall(text);
    if (known) return known;
    if (text.length > relayLimits.tokenChars) throw new CulvertError(tokenErrors.INVALID_TOKEN);
    const { payload } = await this.#checkSignature(text).catch((cause: unknown) => {
      if (cause instanceof CulvertError) throw cause;
      const kind = cause instanceof errors.JWTExpired ? tokenErrors.EXPIRED_TOKEN : tokenErrors.INVALID_TOKEN;
      throw new CulvertError(kind, undefined, { cause });
    });
    const token = tokenOf(payload);
    const untilMs = Math.min(Date.now() + this.#rememberMs, token.expiresAtMs ?? Number.POSITIVE_INFINITY);
    this.#verified.set(text, { token, untilMs });
    return token;
  }

  /** A token that names no key may fit several in a key set. */
  async #checkSignature(text: string): Promise<{ payload: JWTPayload }> {
    try {
      return await jwtVerify(text, this.#findKey, this.#claims);
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      for await (const key of error) {
        try {
          return await jwtVerify(text, key, this.#claims);
        } catch (failure) {
          if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
        }
      }
      throw error;
    }
  }
}
