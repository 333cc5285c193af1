import { type Context, type Handler, Hono } from "hono";
import { endpointHeaderOf } from "../shared/catalogue/names.ts";
import type { Settings } from "../shared/edge-variables.ts";
import { hostnameOf, isIpHostname, tcpPath } from "../shared/endpoint.ts";
import { CulvertError } from "../shared/errors/error.ts";
import { relayErrors } from "../shared/errors/relay.ts";
import { linkPath } from "../shared/link/messages.ts";
import type { Client } from "../shared/pipeline/exchange.ts";
import { redirectToHttps, viaTlsBalancer } from "../shared/pipeline/https.ts";
import { api } from "./api/app.ts";
import { dashboard } from "./dashboard/app.ts";
import { link } from "./link/app.ts";
import { clientOf } from "./platform/client.ts";
import type { Env } from "./platform/env.ts";
import { answerResponse, failureResponse } from "./platform/responses.ts";
import { settingsOf } from "./platform/settings.ts";
import { serve } from "./proxy/serve.ts";
import { oauthCallback } from "./sign-ins/callback.ts";

type Edge = { Bindings: Env };
type App = Pick<Hono<Edge>, "fetch">;

const apiPath = "/_culvert/api";

/** The worker. Its routes are surfaces, which the host name chooses more than the path does. */
export const app = new Hono<Edge>({ getPath: (request, options) => surfaceOf(request, options?.env as Env) })
  .all("/endpoint", (c) => serve(c.req.raw, c.env, c.executionCtx, clientFor(c.req.raw, c.env)))
  .all("/dashboard", httpsFirst(dashboard))
  .all("/sign-in", httpsFirst(oauthCallback))
  .all("/api", httpsFirst(api))
  .all(
    "/api-under-path",
    httpsFirst({
      fetch: (request, ...rest) => api.fetch(new Request(request.url.replace(apiPath, ""), request), ...rest),
    }),
  )
  // Relays sign their calls, and follow no redirect.
  .all("/link", (c) => enter(link, c))
  .all("/whole-server", () => {
    throw new CulvertError(relayErrors.BAD_REQUEST, "the edge cannot pass on the target *");
  })
  .all("/misconfigured", (c) => {
    settingsOf(c.env);
    return c.notFound();
  })
  .onError((error, c) => failureResponse(error, c.req.raw));

function surfaceOf(request: Request, env: Env): string {
  let settings: Settings;
  try {
    settings = settingsOf(env);
  } catch {
    // What is thrown while a route is chosen would not reach `onError`.
    return "/misconfigured";
  }
  const { hosts, url } = settings;
  const { host, target } = clientFor(request, env);
  // workerd joins the target of `OPTIONS *` to the host.
  if (target === "*" || host.endsWith("*")) return "/whole-server";
  const hostname = hostnameOf(host);
  // An endpoint's page must never be shown on these two origins, whatever headers come with the request.
  if (hostname === hosts.dashboard) return "/dashboard";
  if (hostname === hosts.auth) return "/sign-in";
  if (hostname === hosts.api) {
    if (endpointHeaderOf(request) || target.startsWith(tcpPath)) return "/endpoint";
    return target.startsWith(linkPath) ? "/link" : "/api";
  }
  if (!target.startsWith("/_culvert/") || endpointHeaderOf(request)) return "/endpoint";
  // Names that no endpoint can have: the domain itself, an address, a machine's short name, workers.dev.
  const bare = hostname === url.hostname || isIpHostname(hostname) || !hostname.includes(".");
  if (!bare && (!hostname.endsWith(".workers.dev") || hostname.endsWith(`.${url.hostname}`)))
    return "/endpoint";
  return /^\/_culvert\/api($|[/?])/.test(target) ? "/api-under-path" : "/link";
}

let last: { request: Request; client: Client } | undefined;

/** The choice of a route and its handler both ask, and a relay's signature should be checked once. */
function clientFor(request: Request, env: Env): Client {
  if (last?.request !== request) last = { request, client: clientOf(request, env) };
  return last.client;
}

function httpsFirst(surface: App): Handler<Edge> {
  return (c) => {
    const redirect = redirectToHttps(c.req.raw, clientFor(c.req.raw, c.env), settingsOf(c.env).url);
    return redirect ? answerResponse(redirect) : enter(surface, c);
  };
}

/** A relay that ended TLS sends the request to the edge's own address; the surface must see the client's URL. */
function enter(
  surface: App,
  { req: { raw: request }, env, executionCtx }: Context<Edge>,
): Response | Promise<Response> {
  const client = clientFor(request, env);
  const scheme = surface === dashboard && viaTlsBalancer(request, client) ? "https" : client.scheme;
  const url = `${scheme}://${client.host}${client.target}`;
  return surface.fetch(url === request.url ? request : new Request(url, request), env, executionCtx);
}
