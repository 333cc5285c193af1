import { serialize } from "hono/utils/cookie";
import { digestText } from "../../crypto.ts";
import { CulvertError } from "../../errors/error.ts";
import { oauthErrors } from "../../errors/oauth.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { FrontDoor, Layer } from "../../pipeline/front-door.ts";
import { cookieMarker, type SignInOptions } from "./sign-in.ts";
import type { Terms } from "./terms.ts";

/** What a front door reads of a request to sign its user in. */
export type Caller = Pick<Exchange, "request" | "client" | "endpoint" | "notes">;

/** What a session cookie holds. */
export interface Ticket {
  id: string;
  audience: string;
}

/** The OAuth client that an endpoint signs users in with, less its secret. */
export interface AppName {
  clientId: string;
  /** The operator's. Many endpoints share it, so its tokens never go to a service. */
  managed: boolean;
}

/** The operator's apps serve only the named providers, whose addresses no policy can change. */
export function appNameOf(variables: FrontDoor["variables"], options: SignInOptions): AppName {
  if ("issuer_url" in options || options.client_id)
    return { clientId: options.client_id ?? "", managed: false };
  const clientId = variables[`CULVERT_OAUTH_${options.provider.toUpperCase()}_CLIENT_ID`]?.trim();
  if (!clientId) throw new CulvertError(oauthErrors.OAUTH_APP_MISSING, options.provider);
  return { clientId, managed: true };
}

/** The cookies of one kind. Each name is a stem and then a slot. */
class CookieFamily {
  readonly #stems: Record<"http" | "https", string>;

  constructor(prefix: string | undefined, kind: "session" | "nonce") {
    const stem = `${(prefix || "culvert").replace(/[a-z0-9]$/i, "$&.")}${kind}${cookieMarker}`;
    // No other host can set a __Host- cookie, and every endpoint has siblings.
    this.#stems = { http: stem, https: `__Host-${stem}` };
  }

  /** The slots and values that the client sent. */
  read({ request, client }: Caller): [slot: string, value: string][] {
    const stem = this.#stems[client.scheme];
    const found: [string, string][] = [];
    for (const part of request.headers.get("cookie")?.split(";") ?? []) {
      const pair = part.trim();
      if (!pair.startsWith(stem)) continue;
      const equals = pair.indexOf("=");
      if (equals > 0) found.push([pair.slice(stem.length, equals), pair.slice(equals + 1)]);
    }
    return found;
  }

  /** A Set-Cookie value. */
  write({ client }: Caller, slot: string, value: string, lifeMs: number): string {
    return serialize(this.#stems[client.scheme] + slot, value, {
      path: "/",
      httpOnly: true,
      secure: client.scheme === "https",
      sameSite: "Lax",
      maxAge: Math.ceil(lifeMs / 1000),
    });
  }
}

/** One policy's sign-in on one endpoint: what is worked out once, and used by every request. */
export interface Gate {
  layer: Layer;
  app: AppName;
  terms: Terms;
  /** What a cookie or an attempt is good for: one endpoint, scheme, provider and app. */
  audience: Record<"http" | "https", string>;
  sessionCookies: CookieFamily;
  nonceCookies: CookieFamily;
}

function digest(value: unknown): string {
  return digestText(JSON.stringify(value), "base64url").slice(0, 22);
}

export function termsOf(options: SignInOptions): Terms {
  return { options, version: digest(Object.entries(options).sort()) };
}

export function gateOf(app: AppName, options: SignInOptions, endpoint: string, layer: Layer): Gate {
  const provider = "issuer_url" in options ? options.issuer_url : options.provider;
  const audience = (scheme: string): string =>
    digest([endpoint, scheme, layer, provider, app.clientId, app.managed]);
  return {
    layer,
    app,
    terms: termsOf(options),
    audience: { http: audience("http"), https: audience("https") },
    sessionCookies: new CookieFamily(options.cookie_prefix, "session"),
    nonceCookies: new CookieFamily(options.cookie_prefix, "nonce"),
  };
}

export function sessionCookie(exchange: Caller, gate: Gate): string | undefined {
  return gate.sessionCookies.read(exchange).find(([slot]) => slot === gate.layer)?.[1];
}

/** The browser's session cookies of both layers, by slot. A sign-out ends them all. */
export function allSessionCookies(exchange: Caller, { sessionCookies }: Gate): Map<string, string> {
  return new Map(sessionCookies.read(exchange).filter(([slot]) => slot === "api" || slot === "agent"));
}
