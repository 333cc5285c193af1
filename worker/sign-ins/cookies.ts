import { serialize } from "hono/utils/cookie";
import { cookieMarker } from "../../shared/modules/oauth/sign-in.ts";
import type { Exchange } from "../../shared/pipeline/exchange.ts";

/** The cookies of one kind. Each name is a stem and then a slot. */
export class CookieFamily {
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
