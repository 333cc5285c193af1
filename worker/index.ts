import { Hono } from "hono";
import { hostnameOf, isIpHostname, tcpPath } from "../shared/endpoint.ts";
import { linkPath } from "../shared/link/messages.ts";
import type { Client } from "../shared/pipeline/exchange.ts";
import { api } from "./api/app.ts";
import { dashboard } from "./dashboard/app.ts";
import type { Env } from "./env.ts";
import { link } from "./link/app.ts";
import { clientOf } from "./proxy/client.ts";
import { redirectToHttps, viaTlsBalancer } from "./proxy/https-first.ts";
import { answerResponse, failureResponse } from "./proxy/responses.ts";
import { serve } from "./proxy/serve.ts";
import { endpointHeaderOf } from "./proxy/sites.ts";
import { settingsOf } from "./settings.ts";
import { oauthCallback } from "./sign-ins/callback.ts";

export { Coordinator } from "./coordinator/coordinator.ts";
export { EventQueue } from "./events/queue.ts";
export { TrafficStats } from "./events/stats/traffic-stats.ts";
export { Inspector } from "./inspector/inspector.ts";
export { SignIns } from "./sign-ins/sign-ins.ts";
export { Store } from "./store/store.ts";

type App = Pick<Hono<{ Bindings: Env }>, "fetch">;

const apiPath = "/_culvert/api";
const apiUnderPath: App = {
  fetch: (request, env, context) =>
    api.fetch(new Request(request.url.replace(apiPath, ""), request), env, context),
};

/** The edge's own application that a request is for; undefined if it is for an endpoint. */
function ownApp(request: Request, env: Env, { host, target }: Client): App | undefined {
  const { hosts, url } = settingsOf(env);
  const hostname = hostnameOf(host);
  // An endpoint's page must never be shown on these two origins, whatever headers come with the request.
  if (hostname === hosts.dashboard) return dashboard;
  if (hostname === hosts.auth) return oauthCallback;
  if (hostname === hosts.api) {
    if (endpointHeaderOf(request) || target.startsWith(tcpPath)) return undefined;
    return target.startsWith(linkPath) ? link : api;
  }
  if (!target.startsWith("/_culvert/") || endpointHeaderOf(request)) return undefined;
  // Names that no endpoint can have: the domain itself, an address, a machine's short name, workers.dev.
  const bare = hostname === url.hostname || isIpHostname(hostname) || !hostname.includes(".");
  if (!bare && (!hostname.endsWith(".workers.dev") || hostname.endsWith(`.${url.hostname}`)))
    return undefined;
  return /^\/_culvert\/api($|[/?])/.test(target) ? apiUnderPath : link;
}

// There is one route, so no path need be worked out.
const app = new Hono<{ Bindings: Env }>({ getPath: () => "/" });

app.all("/", (c) => {
  const request = c.req.raw;
  const client = clientOf(request, c.env);
  const own = ownApp(request, c.env, client);
  if (!own) return serve(request, c.env, c.executionCtx, client);
  // Relays sign their calls, and follow no redirect.
  const redirect = own !== link && redirectToHttps(request, c.env, client);
  if (redirect) return answerResponse(redirect);
  const scheme = own === dashboard && viaTlsBalancer(request, client) ? "https" : client.scheme;
  // A relay that ended TLS sends the request to the edge's own address; the app must see the client's URL.
  const url = `${scheme}://${client.host}${client.target}`;
  return own.fetch(url === request.url ? request : new Request(url, request), c.env, c.executionCtx);
});

app.onError((error, c) => failureResponse(error, c.req.raw));

export default app;
