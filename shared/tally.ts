import { trafficStatsLimits } from "./limits/inspector.ts";

/** Requests by latency bucket. Each bucket is 19% wider than the last, so a percentile is within 10%. */
export type Histogram = Record<number, number>;

/** What is counted for an endpoint over some time. */
export interface Tally {
  requests: number;
  clientErrors: number;
  serverErrors: number;
  latency: Histogram;
}

export interface EndpointTally extends Tally {
  /** Whether an agent served it. A name that none ever did, such as a scanner's guess, gets no chart. */
  served: boolean;
}

/** The name under which all traffic is summed. No endpoint has it. */
export const allEndpoints = "";

const bucketsPerDoubling = 4;

export function emptyTally(): Tally {
  return { requests: 0, clientErrors: 0, serverErrors: 0, latency: {} };
}

/** The tally in which an endpoint's request counts. `served`: an agent serves the endpoint. */
export function tallyIn(tallies: Map<string, EndpointTally>, endpoint: string, served: boolean): Tally {
  let tally = tallies.get(endpoint);
  if (!tally) {
    // Names that nobody serves may take only a tenth of the room.
    const room = trafficStatsLimits.batchEndpoints / (served ? 1 : 10);
    const name = tallies.size < room ? endpoint : allEndpoints;
    tally = tallies.get(name) ?? { ...emptyTally(), served: false };
    tallies.set(name, tally);
  }
  if (served) tally.served = true;
  return tally;
}

export function countRequest(tally: Tally, status: number, durationMs: number): void {
  tally.requests++;
  if (status >= 500) tally.serverErrors++;
  else if (status >= 400) tally.clientErrors++;
  const bucket = durationMs < 1 ? 0 : 1 + Math.round(Math.log2(durationMs) * bucketsPerDoubling);
  tally.latency[bucket] = (tally.latency[bucket] ?? 0) + 1;
}

export function addTally(sum: Tally, tally: Tally): Tally {
  sum.requests += tally.requests;
  sum.clientErrors += tally.clientErrors;
  sum.serverErrors += tally.serverErrors;
  for (const [bucket, count] of Object.entries(tally.latency)) {
    sum.latency[Number(bucket)] = (sum.latency[Number(bucket)] ?? 0) + count;
  }
  return sum;
}

/** Null when nothing was counted. */
export function percentileMs(tally: Tally, fraction: number): number | null {
  let rank = Math.ceil(tally.requests * fraction);
  for (const [bucket, count] of Object.entries(tally.latency)) {
    rank -= count;
    if (rank > 0) continue;
    return bucket === "0" ? 0 : Number((2 ** ((Number(bucket) - 1) / bucketsPerDoubling)).toPrecision(3));
  }
  return null;
}
