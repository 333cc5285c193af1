import { tcpPath } from "../../shared/endpoint.ts";
import { edgeErrors } from "../../shared/errors/edge.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import type { Env } from "../env.ts";
import { observe } from "../events/observe.ts";
import { withoutBorrowedHost } from "./borrowed-host.ts";
import type { Client, Exchange, Handler } from "./exchange.ts";
import { canReplay } from "./forward.ts";
import { redirectBeforeChallenge } from "./https-first.ts";
import { noteLookup } from "./misses.ts";
import { pipelineFor } from "./pipelines.ts";
import { cleanHeaders, isWebSocket } from "./request-headers.ts";
import { failureResponse } from "./responses.ts";
import { awaitRoute, cachedRoute, recentAnswer } from "./routes.ts";
import { endpointHeaderOf, loadSite, siteKeyOf, sites } from "./sites.ts";

/** How old a route may be when it is used for something that cannot be taken back. */
const freshRouteMs = 100;

async function runPhases(exchange: Exchange): Promise<Response> {
  try {
    if (exchange.site.blocked) throw new CulvertError(edgeErrors.HOST_BLOCKED);
    return redirectBeforeChallenge(exchange) ?? (await pipelineFor(exchange)(exchange));
  } catch (error) {
    return failureResponse(error, exchange.request);
  }
}

/** Runs the phases, and once more if the agents' policy turns out to have changed before a service was reached. */
const underCurrentPolicy: Handler = async (exchange) => {
  const ran = exchange.route;
  const response = await runPhases(exchange);
  if (exchange.backend || !ran || (response.status >= 500 && exchange.route?.policyId === ran.policyId))
    return response;

  const answer = await recentAnswer(exchange, freshRouteMs);
  const bodyLeft = !(exchange.body instanceof ReadableStream && exchange.body.locked);
  if (!answer?.route || answer.route.policyId === ran.policyId || !bodyLeft) return response;
  exchange.route = answer.route;
  exchange.headers = cleanHeaders(exchange.request);
  exchange.pinnedHeaders = undefined;
  exchange.host = exchange.client.host;
  for (const name of Object.keys(exchange.notes)) delete exchange.notes[name];
  return runPhases(exchange);
};

/** The URL may be another endpoint's, and no cache must keep this reply as that one's. */
const namedByHeader: Handler = async (exchange) => {
  const response = await underCurrentPolicy(exchange);
  response.headers.append("vary", "x-piko-endpoint, x-pico-endpoint");
  return response;
};

/** Takes one public request from its name to its reply. */
export async function serve(
  request: Request,
  env: Env,
  context: Exchange["context"],
  client: Client,
): Promise<Response> {
  const startedAtMs = Date.now();
  const caller = { env, context };
  const raw = client.target.startsWith(tcpPath);
  if (raw && !isWebSocket(request)) {
    throw new CulvertError(routingErrors.WRONG_PROTOCOL, "this path takes only a WebSocket");
  }
  // Any page could else use its visitor's address to pass IP rules, or answer under another endpoint's host.
  if (raw && request.headers.has("origin")) throw new CulvertError(routingErrors.BROWSER_REFUSED);
  const key = siteKeyOf(caller, request, client);
  const cachedSite = sites.peek(caller, key);
  const site = cachedSite ?? (await loadSite(caller, key, client.ip));
  const byHeader = !raw && Boolean(endpointHeaderOf(request));
  if (byHeader) client = await withoutBorrowedHost(caller, client, site);
  const asker = { env, context, site };
  const { body } = request;
  const cached = cachedRoute(asker, canReplay({ body, request }) ? undefined : freshRouteMs);
  const exchange: Exchange = {
    env,
    context,
    request,
    client,
    endpoint: site.endpoint,
    site,
    route: cached ?? (await awaitRoute(asker)),
    raw,
    startedAtMs,
    headers: cleanHeaders(request),
    host: client.host,
    body,
    wantsTiming: false,
    backend: undefined,
    notes: {},
  };
  if (!cachedSite) noteLookup(key, client.ip, exchange.route !== undefined);
  return observe(exchange, byHeader ? namedByHeader : underCurrentPolicy);
}
