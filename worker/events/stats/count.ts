import { trafficStatsLimits } from "../../../shared/limits/inspector.ts";
import type { Exchange } from "../../../shared/pipeline/exchange.ts";
import { Batcher } from "../../platform/batcher.ts";
import type { Env, Invocation } from "../../platform/env.ts";
import { isOff } from "../../platform/settings.ts";
import { countRequest, emptyTally } from "./histogram.ts";
import { allEndpoints, type EndpointTally, trafficStatsOf } from "./traffic-stats.ts";

const batcher = new Batcher(() => ({ atMs: Date.now(), tallies: new Map<string, EndpointTally>() }));

export function statsEnabled(env: Env): boolean {
  return !isOff(env.CULVERT_TRAFFIC_STATS);
}

let enabled: boolean | undefined;

/** Counts a response in this isolate's memory. `served`: an agent serves its endpoint. */
export function countResponse(
  { env, context }: Invocation,
  exchange: Pick<Exchange, "endpoint" | "startedAtMs">,
  status: number,
  served: boolean,
): void {
  enabled ??= statsEnabled(env);
  if (!enabled) return;
  // Cloudflare bills each write, and runs many isolates.
  const delayMs = env.CULVERT_MODE ? 1000 : 10_000;
  const { tallies } = batcher.open(context, delayMs, (batch) =>
    trafficStatsOf(env).add(batch.atMs, batch.tallies),
  );
  let tally = tallies.get(exchange.endpoint);
  if (!tally) {
    // Names that nobody serves may take only a tenth of the room.
    const room = trafficStatsLimits.batchEndpoints / (served ? 1 : 10);
    const name = tallies.size < room ? exchange.endpoint : allEndpoints;
    tally = tallies.get(name) ?? { ...emptyTally(), served: false };
    tallies.set(name, tally);
  }
  if (served) tally.served = true;
  countRequest(tally, status, Date.now() - exchange.startedAtMs);
}
