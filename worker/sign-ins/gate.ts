import { digestText } from "../../shared/crypto.ts";
import type { SignInOptions } from "../../shared/modules/oauth/sign-in.ts";
import type { Exchange } from "../../shared/pipeline/exchange.ts";
import type { Layer } from "../../shared/pipeline/front-door.ts";
import type { Env, Invocation } from "../platform/env.ts";
import { CookieFamily } from "./cookies.ts";
import { type App, appOf } from "./providers/app.ts";
import type { Terms } from "./session.ts";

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
