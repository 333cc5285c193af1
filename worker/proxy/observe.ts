import { inspectorLimits } from "../../shared/limits/inspector.ts";
import { blockedDial } from "../../shared/link/reports.ts";
import { publishConnection, publishRequest } from "../events/delivery/publish.ts";
import type { Observed, ObservedBody } from "../events/observed.ts";
import { countResponse } from "../events/stats/count.ts";
import { recordCapture } from "../inspector/record.ts";
import { pause } from "../platform/batcher.ts";
import { withBody } from "../platform/responses.ts";
import type { Handler, WorkerExchange } from "./exchange.ts";
import { canReplay } from "./forward.ts";
import { declaredLength, type Tap, tap } from "./tap.ts";

/** Around the pipeline: events, the inspector and the dashboard's figures. `onCapture` takes the inspector's place. */
export async function observe(
  exchange: WorkerExchange,
  next: Handler,
  onCapture?: (observed: Observed) => void,
): Promise<Response> {
  const response = await (exchange.raw
    ? observeDial(exchange, next)
    : observeRequest(exchange, next, onCapture));
  countResponse(exchange, exchange, response.status, exchange.route !== undefined);
  return response;
}

function observeRequest(
  exchange: WorkerExchange,
  next: Handler,
  onCapture?: (observed: Observed) => void,
): Promise<Response> {
  const { inspect, http } = exchange.site.observers;
  if (!inspect && !http && !onCapture) return next(exchange);
  const keepBytes = inspect || onCapture ? inspectorLimits.bodyBytes : 0;
  return watch(exchange, next, keepBytes, (observed) => {
    if (onCapture) onCapture(observed);
    else if (inspect) recordCapture(exchange, observed);
    if (http) publishRequest(exchange, http, observed);
  });
}

/** A relay reports each raw connection that reaches it. One that an IP policy stops here never does. */
async function observeDial(exchange: WorkerExchange, next: Handler): Promise<Response> {
  const response = await next(exchange);
  const { tcp } = exchange.site.observers;
  const blocked = tcp && blockedDial(exchange);
  if (blocked) publishConnection(exchange, tcp, blocked);
  return response;
}

/** A response no longer than this counts as sent once its headers are, so that most are never touched. */
const smallResponseBytes = 64 * 1024;

function unseenBody(bytes: number): ObservedBody {
  return { bytes, endedAtMs: undefined, open: false, cutShort: false, kept: [] };
}

/**
 * Runs `next`, and calls `onEnd` once: when the response has passed or failed, or the client has left.
 * The first `keepBytes` of each body are kept.
 */
async function watch(
  exchange: WorkerExchange,
  next: Handler,
  keepBytes: number,
  onEnd: (observed: Observed) => void,
): Promise<Response> {
  const { request } = exchange;
  const observed: Observed = {
    exchange,
    status: 0,
    headers: undefined,
    answeredAtMs: undefined,
    request: unseenBody(0),
    response: unseenBody(0),
  };
  let ended = false;
  let responseTap: Tap | undefined;
  const end = (): void => {
    if (ended) return;
    ended = true;
    // A listener would keep the whole exchange in memory until a full collection.
    signal.removeEventListener("abort", leave);
    observed.response.endedAtMs ??= Date.now();
    if (keepBytes > 0 && exchange.body instanceof Uint8Array)
      keepWhole(observed.request, exchange.body, keepBytes);
    try {
      onEnd(observed);
    } catch (error) {
      console.error("a request could not be recorded:", error);
    }
  };
  const leave = (): void => {
    if (ended) return;
    observed.response.cutShort = true;
    responseTap?.abandon();
    end();
  };
  const { signal } = request;
  signal.addEventListener("abort", leave);

  exchange.wantsTiming = true;
  watchRequestBody(exchange, observed.request, keepBytes);
  const response = await next(exchange);
  if (signal.aborted) {
    leave();
    await response.body?.cancel();
    return withBody(response, null);
  }
  observed.status = response.status;
  observed.headers = response.headers;
  observed.answeredAtMs = Date.now();
  if (keepBytes > 0) await readUnreadBody(exchange);

  const { body } = response;
  if (!body || request.method === "HEAD") {
    end();
    return response;
  }
  const length = declaredLength(response.headers);
  observed.response.bytes = length ?? 0;
  if (length !== undefined && length <= smallResponseBytes && keepBytes === 0) {
    end();
    return response;
  }
  if (!exchange.backend) {
    // The edge's own replies are already in memory, and as a stream they would lose their length.
    const bytes = await response.bytes();
    keepWhole(observed.response, bytes, keepBytes);
    end();
    return withBody(response, bytes);
  }
  // Without this, the runtime may end the request's work with its last byte, before `end` has run.
  const over = new Promise<void>((resolve) => {
    responseTap = tap(body, observed.response, { length, keepBytes, onEnd: resolve });
  });
  exchange.context.waitUntil(over.then(end));
  return withBody(response, (responseTap as Tap).stream);
}

function keepWhole(seen: ObservedBody, bytes: Uint8Array, keepBytes: number): void {
  seen.bytes = bytes.length;
  seen.kept = [bytes.slice(0, keepBytes)];
}

function watchRequestBody(exchange: WorkerExchange, seen: ObservedBody, keepBytes: number): void {
  const { body } = exchange;
  if (!(body instanceof ReadableStream)) return;
  const length = declaredLength(exchange.request.headers);
  seen.bytes = length ?? 0;
  // Forwarding reads a small body whole, and leaves it in the exchange.
  if (length !== undefined && (keepBytes === 0 || canReplay(exchange))) return;
  exchange.body = tap(body, seen, { length, keepBytes, onEnd() {} }).stream;
}

async function readUnreadBody(exchange: WorkerExchange): Promise<void> {
  const { body } = exchange;
  if (!(body instanceof ReadableStream) || !canReplay(exchange)) return;
  const bytes = await Promise.race([
    new Response(body).bytes().catch(() => {}),
    pause(inspectorLimits.unreadBodyMs),
  ]);
  if (bytes) exchange.body = bytes;
}
