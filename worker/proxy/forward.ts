import { edgeErrors } from "../../shared/errors/edge.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { relayErrors } from "../../shared/errors/relay.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { relayErrorHeader, statusHeader, timingHeader, unseenHeader } from "../../shared/headers.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { type Failure, mayResend } from "../../shared/retry.ts";
import type { Route } from "../coordinator/directory.ts";
import type { Handler, WorkerExchange } from "./exchange.ts";
import { sendToRelay } from "./relay-request.ts";
import {
  awaitRoute,
  chooseRelay,
  type Relay,
  recentAnswer,
  suspect,
  suspectUnlessAnswering,
} from "./routes.ts";

/** How old a route may be when it is used for something that cannot be taken back. */
export const freshRouteMs = 100;

/** Cloudflare's own statuses for a connection that it could not make: refused, unroutable, TLS, DNS. */
const neverConnected = new Set([521, 523, 525, 526, 530]);

/** The relay's answers that mean only that the route was out of date. */
const wrongRelay = new Set([routingErrors.NO_UPSTREAM.code, routingErrors.STALE_ROUTE.code]);

/** Whether the edge can keep the body, to send it a second time. */
export function canReplay({ body, request }: Pick<WorkerExchange, "body" | "request">): boolean {
  if (!(body instanceof ReadableStream)) return true;
  return (
    !body.locked && Number(request.headers.get("content-length") ?? Infinity) <= edgeLimits.replayBodyBytes
  );
}

function checkProtocol({ raw }: WorkerExchange, { protocol }: Route): void {
  if (protocol !== "any" && protocol !== (raw ? "tcp" : "http")) {
    throw new CulvertError(routingErrors.WRONG_PROTOCOL, `its agent serves ${protocol}`);
  }
}

function forClient(exchange: WorkerExchange, relay: Relay, reply: Response): Response {
  // This copy has headers that can be changed, and keeps the `encodeResponseBody` of the request.
  const response = new Response(reply.body, reply);
  exchange.backend = { nodeId: relay.nodeId };
  if (exchange.wantsTiming) {
    const { headers } = response;
    const [dialMs, reused] = headers.get(timingHeader)?.split(",") ?? [];
    if (dialMs)
      Object.assign(exchange.backend, { dialDurationMs: Number(dialMs), connectionReused: reused === "1" });
    headers.delete(timingHeader);
  }
  if (reply.status >= 400) {
    for (const name of [relayErrorHeader, unseenHeader, statusHeader]) response.headers.delete(name);
  }
  return response;
}

/** `seen` is set if the relay was lost or was the wrong one, whose reply stands if no other is found. */
type Attempt = { reply?: Response; seen?: Failure["seen"] };

async function attempt(exchange: WorkerExchange, relay: Relay, route: Route): Promise<Attempt> {
  let reply: Response;
  try {
    reply = await sendToRelay(exchange, relay, route);
  } catch {
    // An abandoned upload, or a service's reply that the runtime cannot read, fails the fetch too.
    await suspectUnlessAnswering(relay);
    return { seen: "maybe" };
  }
  if (reply.status < 500) return { reply };
  const { headers, status } = reply;
  if (status > 599) {
    await reply.body?.cancel();
    throw new CulvertError(
      routingErrors.UPSTREAM_UNREACHABLE,
      `the edge cannot pass on the status ${status}`,
    );
  }
  if (status >= 520 && status <= 530) {
    // 524 is Cloudflare's own timeout: the relay is there, and the service is slow.
    if (status === 524) throw new CulvertError(routingErrors.UPSTREAM_TIMEOUT);
    await reply.body?.cancel();
    if (neverConnected.has(status)) suspect(relay);
    else await suspectUnlessAnswering(relay);
    return { seen: neverConnected.has(status) ? "no" : "maybe" };
  }
  const misrouted = headers.has(unseenHeader) && wrongRelay.has(headers.get(relayErrorHeader) ?? "");
  const trueStatus = Number(headers.get(statusHeader));
  if (trueStatus) {
    const { body, statusText } = reply;
    reply = new Response(body, { status: trueStatus, statusText, headers, encodeBody: "manual" });
  }
  return misrouted ? { reply, seen: "no" } : { reply };
}

/**
 * Sends the request to a relay. Relays retry among upstreams themselves; the edge tries again only where the relay
 * was the wrong one or was lost. If the policy has changed meanwhile, it leaves the new route in the
 * exchange and throws STALE_ROUTE, so that the pipeline can be run again.
 */
export const forward: Handler = async (exchange) => {
  let { route } = exchange;
  if (!route) throw new CulvertError(routingErrors.NO_UPSTREAM);
  checkProtocol(exchange, route);
  const { policyId } = route;
  const replayable = canReplay(exchange);
  if (replayable && exchange.body instanceof ReadableStream) {
    exchange.body = await new Response(exchange.body).bytes().catch(() => {
      throw new CulvertError(relayErrors.BAD_REQUEST, "its body was cut short");
    });
  }

  for (let count = 1; count <= edgeLimits.attempts; count++) {
    const relay = chooseRelay(route, exchange.context);
    if (!relay && count > 1) break;
    let misrouted: Response | undefined;
    if (relay) {
      const { reply, seen } = await attempt(exchange, relay, route);
      if (!seen || !mayResend({ side: "path", seen }, { method: exchange.request.method, replayable })) {
        if (reply) return forClient(exchange, relay, reply);
        break;
      }
      misrouted = reply;
    }
    route = await awaitRoute(exchange);
    // The relay has done its own waiting, so asking it again would only double that.
    const sameAnswer = route?.policyId === policyId && route.relays.every(({ url }) => url === relay?.url);
    if (relay && misrouted && sameAnswer) return forClient(exchange, relay, misrouted);
    await misrouted?.body?.cancel();
    if (!route) throw new CulvertError(routingErrors.NO_UPSTREAM);
    exchange.route = route;
    if (route.policyId !== policyId) throw new CulvertError(routingErrors.STALE_ROUTE);
    checkProtocol(exchange, route);
  }
  throw new CulvertError(edgeErrors.RELAY_UNREACHABLE);
};

/**
 * Whether a request that the edge itself answered with `status`, under the policy of `ran`, is to run again
 * because that policy has changed. If so, the exchange is made ready for the new one.
 */
export async function takeNewerPolicy(
  exchange: WorkerExchange,
  ran: Route | undefined,
  status: number,
): Promise<boolean> {
  if (!ran || (status >= 500 && exchange.route?.policyId === ran.policyId)) return false;
  const route = (await recentAnswer(exchange, freshRouteMs))?.route;
  const bodyLeft = !(exchange.body instanceof ReadableStream && exchange.body.locked);
  if (!route || route.policyId === ran.policyId || !bodyLeft) return false;
  exchange.route = route;
  exchange.reset();
  return true;
}
