import type { Exchange } from "../../../shared/pipeline/exchange.ts";
import { countRequest, type EndpointTally, tallyIn } from "../../../shared/tally.ts";
import { Batcher } from "../../platform/batcher.ts";
import type { Env, Invocation } from "../../platform/env.ts";
import { isOff } from "../../platform/settings.ts";
import { trafficStatsOf } from "./traffic-stats.ts";

const batcher = new Batcher(() => ({ atMs: Date.now(), tallies: new Map<string, EndpointTally>() }));

export function statsEnabled(env: Env): boolean {
  return !isOff(env.CULVERT_TRAFFIC_STATS);
}

/** How long requests are counted before a write. Cloudflare bills each write, and runs many isolates. */
export function tallyMs(env: Env): number {
  return env.CULVERT_MODE ? 1000 : 10_000;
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
  const { tallies } = batcher.open(context, tallyMs(env), (batch) =>
    trafficStatsOf(env).add(batch.atMs, batch.tallies),
  );
  countRequest(tallyIn(tallies, exchange.endpoint, served), status, Date.now() - exchange.startedAtMs);
}
