import { hostnameOf } from "../../shared/endpoint.ts";
import { forwardedScheme } from "../../shared/headers.ts";
import type { Policy } from "../../shared/policy/policy.ts";
import type { Env } from "../env.ts";
import { operatorJwt } from "../modules/jwt/operator.ts";
import { settingsOf } from "../settings.ts";
import type { Client, Exchange } from "./exchange.ts";

/** Whether a client that seems to use plain HTTP came through a balancer that ended its TLS. */
export function viaTlsBalancer(request: Request, client: Client): boolean {
  // A client that lies about this exposes only its own secret.
  return !client.platform && forwardedScheme(request.headers.get("x-forwarded-proto")) === "https";
}

/** The port of HTTPS, if it is served and this client is known not to have used it. */
function httpsPortFor(request: Request, env: Env, client: Client): number | undefined {
  if (client.scheme === "https" || viaTlsBalancer(request, client)) return undefined;
  if (client.httpsPort) return client.httpsPort;
  const { protocol, port } = settingsOf(env).url;
  // A balancer that says nothing may have ended TLS, and a redirect would then loop.
  const plain = client.platform || forwardedScheme(request.headers.get("x-forwarded-proto")) === "http";
  return plain && protocol === "https:" ? Number(port || 443) : undefined;
}

/** Sends a client of plain HTTP to HTTPS, where there is any. */
export function redirectToHttps(request: Request, env: Env, client: Client): Response | undefined {
  const port = httpsPortFor(request, env, client);
  if (!port) return undefined;
  const location = `https://${hostnameOf(client.host)}${port === 443 ? "" : `:${port}`}${client.target}`;
  return new Response(null, { status: 308, headers: { location } });
}

function asksForSecret(policy: Policy | undefined): boolean {
  return Boolean(policy?.basic_auth || policy?.oauth || policy?.oidc || policy?.jwt);
}

/** The redirect that comes before every module, on an endpoint that asks its visitors for a secret. */
export function redirectBeforeChallenge({
  request,
  env,
  client,
  site,
  route,
  raw,
}: Exchange): Response | undefined {
  // A raw dial gets no challenge, and its clients follow no redirect.
  if (client.scheme === "https" || raw) return undefined;
  const asks =
    asksForSecret(site.policies.http) || asksForSecret(route?.policy) || operatorJwt(env).length > 0;
  return asks ? redirectToHttps(request, env, client) : undefined;
}
