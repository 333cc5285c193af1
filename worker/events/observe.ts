import { newId } from "../../shared/id.ts";
import { inspectorLimits } from "../../shared/limits/inspector.ts";
import { recordCapture } from "../inspector/record.ts";
import { replayOf } from "../inspector/replay-ticket.ts";
import type { Handler, WorkerExchange } from "../proxy/exchange.ts";
import { serverOf } from "./http-fields.ts";
import { publishConnection, publishRequest } from "./publish.ts";
import { countResponse } from "./stats/count.ts";
import { watch } from "./watch.ts";

/** Around the pipeline: events, the inspector and the dashboard's figures. */
export async function observe(exchange: WorkerExchange, next: Handler): Promise<Response> {
  const response = await (exchange.raw ? observeDial(exchange, next) : observeRequest(exchange, next));
  countResponse(exchange, response.status);
  return response;
}

function observeRequest(exchange: WorkerExchange, next: Handler): Promise<Response> {
  const { inspect, http } = exchange.site.observers;
  const replay = replayOf(exchange.request);
  if (!inspect && !http && !replay) return next(exchange);
  const keepBytes = inspect || replay ? inspectorLimits.bodyBytes : 0;
  return watch(exchange, replay?.handler ?? next, keepBytes, (observed) => {
    if (replay) replay.onEnd(observed);
    else if (inspect) recordCapture(observed);
    if (http) publishRequest(http, observed);
  });
}

/** A relay reports each raw connection that reaches it. One that an IP policy stops here never does. */
async function observeDial(exchange: WorkerExchange, next: Handler): Promise<Response> {
  const response = await next(exchange);
  const { tcp } = exchange.site.observers;
  if (tcp && exchange.notes["ip_policy.decision"] === "block") {
    const server = serverOf(exchange);
    publishConnection(exchange.env, exchange.context, tcp, {
      id: newId(),
      endpoint: exchange.endpoint,
      clientIp: exchange.client.ip,
      serverIp: "",
      serverPort: server.port,
      serverName: server.name,
      startedAtMs: exchange.startedAtMs,
      endedAtMs: Date.now(),
      bytesIn: 0,
      bytesOut: 0,
      ipPolicyDecision: "block",
    });
  }
  return response;
}
