import { hopHeader } from "../../shared/headers.ts";
import type { HopFacts } from "../../shared/hop.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { isWebSocket } from "../../shared/pipeline/exchange.ts";
import { settingsOf } from "../settings.ts";
import { withEndMark } from "./end-mark.ts";
import type { Route, WorkerExchange } from "./exchange.ts";
import { type Relay, suspect } from "./relay-choice.ts";
import { recentAnswer } from "./routes.ts";
import { signForRelay } from "./sign.ts";

/** Headers of the exchange that the signed facts carry instead, since fetch would rewrite them. */
function restored({ headers, request, client, pinnedHeaders }: WorkerExchange): Record<string, string> {
  const acceptEncoding = headers.get("accept-encoding");
  const untouched = acceptEncoding === request.headers.get("accept-encoding");
  return {
    "accept-encoding": untouched ? client.acceptEncoding : (acceptEncoding ?? ""),
    "cache-control": headers.get("cache-control") ?? "",
    pragma: headers.get("pragma") ?? "",
    ...pinnedHeaders,
  };
}

function factsOf(exchange: WorkerExchange, route: Route): HopFacts {
  const { client, request, host } = exchange;
  const { method } = request;
  const earlier = exchange.headers.get("x-forwarded-for");
  return {
    hop: "edge",
    method,
    sentAs: method === "GET" && exchange.body !== null ? "POST" : undefined,
    target: client.target,
    endpoint: route.endpoint,
    policyId: route.policyId,
    raw: exchange.raw || undefined,
    host,
    clientHost: host === client.host ? undefined : client.host,
    scheme: client.scheme,
    clientIp: client.ip,
    clientPort: client.port,
    forwardedFor: earlier ? `${earlier}, ${client.ip}` : client.ip,
    restore: restored(exchange),
    timing: exchange.wantsTiming || undefined,
  };
}

/** A relay bounds the wait for response headers itself, unless it is frozen; then its coordinator knows. */
function unlessRelayFallsQuiet(
  exchange: WorkerExchange,
  relay: Relay,
  reply: Promise<Response>,
): Promise<Response> {
  return new Promise((resolve, reject) => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const watch = (): void => {
      timer = setTimeout(async () => {
        const answer = await recentAnswer(exchange);
        if (timer === undefined) return;
        if (!answer?.quietUrls.includes(relay.url)) return watch();
        suspect(relay);
        reject(new Error("the relay fell silent"));
      }, edgeLimits.cacheRefreshMs);
    };
    const settle =
      <Result>(then: (result: Result) => void) =>
      (result: Result): void => {
        if (timer !== undefined) clearTimeout(timer);
        timer = undefined;
        then(result);
      };
    watch();
    reply.then(settle(resolve), settle(reject));
  });
}

/** fetch would copy a `Headers` through its iterator, at twice the cost. */
function recordOf(headers: Headers): Record<string, string> {
  const record: Record<string, string> = Object.create(null);
  headers.forEach((value, name) => {
    // Only Set-Cookie can come twice.
    record[name] = name in record ? `${record[name]}, ${value}` : value;
  });
  return record;
}

/** Sends the exchange to one relay, signed. The real target travels in the facts, where nothing respells it. */
export async function sendToRelay(exchange: WorkerExchange, relay: Relay, route: Route): Promise<Response> {
  const facts = factsOf(exchange, route);
  const { body, endMark } = facts.method === "HEAD" ? { body: null } : withEndMark(exchange);
  facts.endMark = endMark;
  const headers = recordOf(exchange.headers);
  headers[hopHeader] = await signForRelay(facts, settingsOf(exchange.env).secrets[0]);
  if (isWebSocket(exchange.request)) headers.upgrade = "websocket";
  const reply = fetch(relay.url, {
    method: facts.sentAs ?? facts.method,
    headers,
    body,
    redirect: "manual",
    // Every endpoint on a relay shares its URL.
    cache: "no-store",
    encodeResponseBody: "manual",
    // A zone rewrites the email addresses in HTML unless told not to.
    cf: exchange.env.CULVERT_MODE ? undefined : { scrapeShield: false },
  });
  return await unlessRelayFallsQuiet(exchange, relay, reply);
}
