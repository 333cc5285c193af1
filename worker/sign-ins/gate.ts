import { serialize } from "hono/utils/cookie";
import { digestText } from "../../shared/crypto.ts";
import { cookieMarker, type SignInOptions } from "../../shared/modules/oauth/sign-in.ts";
import type { Exchange } from "../../shared/pipeline/exchange.ts";
import type { Layer } from "../../shared/pipeline/front-door.ts";
import type { Env, Invocation } from "../platform/env.ts";
import { type App, appOf } from "./providers/app.ts";
import type { Terms } from "./session.ts";

/** The cookies of one kind. Each name is a stem and then a slot. */
class CookieFamily {
  readonly #stems: Record<"http" | "https", string>;

  constructor(prefix: string | undefined, kind: "session" | "nonce") {
    const stem = `${(prefix || "culvert").replace(/[a-z0-9]$/i, "$&.")}${kind}${cookieMarker}`;
    // No other host can set a __Host- cookie, and every endpoint has siblings.
    this.#stems = { http: stem, https: `__Host-${stem}` };
  }

  /** The slots and values that the client sent. */
  read({ request, client }: Exchange): [slot: string, value: string][] {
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
  write({ client }: Exchange, slot: string, value: string, lifeMs: number): string {
    return serialize(this.#stems[client.scheme] + slot, value, {
      path: "/",
      httpOnly: true,
      secure: client.scheme === "https",
      sameSite: "Lax",
      maxAge: Math.ceil(lifeMs / 1000),
    });
  }
}

/** A request at a gate, at whichever front door it came in. */
export type Visitor = Exchange & Invocation;

/** One policy's sign-in on one endpoint: what is worked out once, and used by every request. */
export interface Gate {
  layer: Layer;
  app: App;
  terms: Terms;
  /** What a cookie or an attempt is good for: one endpoint, scheme, provider and app. */
  audience: Record<"http" | "https", string>;
  sessionCookies: CookieFamily;
  nonceCookies: CookieFamily;
}

function digest(value: unknown): string {
  return digestText(JSON.stringify(value), "base64url").slice(0, 22);
}

export function gateOf(
  { env, endpoint }: { env: Env; endpoint: string },
  options: SignInOptions,
  layer: Layer,
): Gate {
  const app = appOf(env, options);
  const provider = "issuer_url" in options ? options.issuer_url : options.provider;
  const audience = (scheme: string): string =>
    digest([endpoint, scheme, layer, provider, app.clientId, app.managed]);
  return {
    layer,
    app,
    terms: { options, version: digest(Object.entries(options).sort()) },
    audience: { http: audience("http"), https: audience("https") },
    sessionCookies: new CookieFamily(options.cookie_prefix, "session"),
    nonceCookies: new CookieFamily(options.cookie_prefix, "nonce"),
  };
}
