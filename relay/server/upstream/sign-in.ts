import type { IncomingHttpHeaders } from "node:http";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { requireEndpoint } from "../../../shared/tokens.ts";
import type { RelayContext } from "../core/context.ts";
import { createAuthenticator, tokenText } from "../listen/authenticator.ts";

export interface SignedIn {
  credentialId?: string;
  expiresAtMs?: number;
}

/** Rejects with a `CulvertError`. */
export type SignIn = (headers: IncomingHttpHeaders, endpoint: string, clientIp: string) => Promise<SignedIn>;

const jwtShape = /^[\w-]+\.[\w-]+\.[\w-]*$/;

/** Who may open a tunnel: a JWT if there are keys, and with an edge an API token too. */
export function createSignIn(relay: RelayContext): SignIn {
  const { upstream, edge } = relay.config;
  const jwts = createAuthenticator("upstream", upstream);
  if (edge.url ? upstream.allow_anonymous : !jwts) {
    relay.log.warn("anyone who reaches the upstream port can serve any endpoint, with no token");
  }
  return async (headers, endpoint, clientIp) => {
    if (edge.url) {
      if (upstream.allow_anonymous && !headers.authorization && !headers["x-piko-authorization"]) {
        // Even one that matches Host: a page's own name can be pointed at loopback.
        if (headers.origin !== undefined) throw new CulvertError(routingErrors.BROWSER_REFUSED);
        return {};
      }
      const text = tokenText(headers);
      if (!jwts || !jwtShape.test(text)) {
        if (!relay.credentials) throw new CulvertError(routingErrors.EDGE_UNAVAILABLE);
        return { credentialId: await relay.credentials.checkToken(text, clientIp) };
      }
    }
    if (!jwts) return {};
    const token = await jwts.check(headers);
    requireEndpoint(token, endpoint, relay.edge?.baseDomain);
    return { expiresAtMs: token.expiresAtMs };
  };
}
