import http from "node:http";
import { request } from "../harness/http.ts";
import { until } from "../harness/wait.ts";

/** The JSON of an API call that must succeed. */
export async function call(stack, method, path, body) {
  const response = await stack.call(method, path, body);
  if (response.status >= 300) throw new Error(`${method} ${path}: ${response.status} ${response.text}`);
  return response.text ? response.json() : undefined;
}

/** Makes a destination and subscribes it. */
export async function subscribe(stack, target, ...sources) {
  const { id } = await call(stack, "POST", "/event_destinations", { format: "json", target });
  const subscription = await call(stack, "POST", "/event_subscriptions", { sources, destination_ids: [id] });
  return { id, subscription, delivery: () => call(stack, "GET", `/event_destinations/${id}/delivery`) };
}

/** A source for the requests to one endpoint. */
export function requestsTo(endpoint, fields = []) {
  return { type: "http_request_complete.v0", filter: `ev.endpoint == "${endpoint}"`, fields };
}

/** Sends `count` numbered requests, a few at a time. */
export async function sendMany(stack, endpoint, count, headers) {
  const agent = new http.Agent({ keepAlive: true });
  let next = 0;
  const lane = async () => {
    while (next < count) await request(stack.url(endpoint, `/${next++}`), { agent, headers });
  };
  await Promise.all(Array.from({ length: 16 }, lane));
  agent.destroy();
}

/** The value of one of a relay's metrics. `series` is its name and labels. */
export async function metric(relay, series) {
  const { text } = await request(`${relay.admin}/metrics`);
  return Number(
    text
      .split("\n")
      .find((line) => line.startsWith(`${series} `))
      .slice(series.length),
  );
}

/** How many requests to the relay's public port were decided by "relay", or by "edge". */
export function decidedBy(stack, who) {
  return metric(stack.relays[0], `culvert_front_door_requests_total{decided_by="${who}"}`);
}

export function drained({ delivery }, settled) {
  return until(async () => {
    const state = await delivery();
    const dropped = Object.values(state.dropped).reduce((sum, count) => sum + count, 0);
    return state.queued === 0 && state.delivered + dropped >= settled && state;
  }, `${settled} events to be settled`);
}
