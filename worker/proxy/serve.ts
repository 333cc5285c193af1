import { siteKeyOf } from "../../shared/catalogue/names.ts";
import { tcpPath } from "../../shared/endpoint.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { type Client, isWebSocket } from "../../shared/pipeline/exchange.ts";
import type { Observed } from "../events/observed.ts";
import type { Background, Env } from "../platform/env.ts";
import { settingsOf } from "../platform/settings.ts";
import { type Handler, WorkerExchange } from "./exchange.ts";
import { canReplay, freshRouteMs, takeNewerPolicy } from "./forward.ts";
import { observe } from "./observe.ts";
import { runPipeline } from "./pipeline.ts";
import { awaitRoute, cachedRoute } from "./routes.ts";
import { loadSite, noteLookup, sites, withoutBorrowedHost } from "./sites.ts";

/** Runs the pipeline, and once more if the agents' policy turns out to have changed before a service was reached. */
const underCurrentPolicy: Handler = async (exchange) => {
  const ran = exchange.route;
  const response = await runPipeline(exchange);
  if (exchange.backend || !(await takeNewerPolicy(exchange, ran, response.status))) return response;
  return runPipeline(exchange);
};

/** The URL may be another endpoint's, and no cache must keep this reply as that one's. */
const namedByHeader: Handler = async (exchange) => {
  const response = await underCurrentPolicy(exchange);
  response.headers.append("vary", "x-piko-endpoint, x-pico-endpoint");
  return response;
};

/** What differs for a request that the inspector sends again. */
interface Replaying {
  /** Run in place of the endpoint's own pipeline. */
  handler: Handler | undefined;
  onCapture(observed: Observed): void;
}

/** Takes one public request from its name to its reply. */
export async function serve(
  request: Request,
  env: Env,
  context: Background,
  client: Client,
  replaying?: Replaying,
): Promise<Response> {
  const startedAtMs = Date.now();
  const caller = { env, context };
  const raw = client.target.startsWith(tcpPath);
  if (raw && !isWebSocket(request)) {
    throw new CulvertError(routingErrors.WRONG_PROTOCOL, "this path takes only a WebSocket");
  }
  // Any page could else use its visitor's address to pass IP rules, or answer under another endpoint's host.
  if (raw && request.headers.has("origin")) throw new CulvertError(routingErrors.BROWSER_REFUSED);
  const key = siteKeyOf(request, client, settingsOf(env).url.hostname);
  const cachedSite = sites.peek(caller, key);
  const site = cachedSite ?? (await loadSite(caller, key, client.ip));
  const byHeader = !raw && key.startsWith("/");
  if (byHeader) client = await withoutBorrowedHost(caller, client, site);
  const exchange = new WorkerExchange(env, context, request, client, site, raw, startedAtMs);
  exchange.route =
    cachedRoute(exchange, canReplay(exchange) ? undefined : freshRouteMs) ?? (await awaitRoute(exchange));
  if (!cachedSite) noteLookup(key, client.ip, exchange.route !== undefined);
  const handler = replaying?.handler ?? (byHeader ? namedByHeader : underCurrentPolicy);
  return await observe(exchange, handler, replaying?.onCapture);
}
