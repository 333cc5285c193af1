import { inspectorLimits } from "../../shared/limits/inspector.ts";
import type { Observed } from "../events/observed.ts";
import { Batcher } from "../platform/batcher.ts";
import type { Env, Invocation } from "../platform/env.ts";
import { type RawCapture, takeCapture } from "./capture.ts";
import { inspectorOf } from "./inspector.ts";

const batchMs = 100;
/** What a capture is taken to weigh besides its bodies. */
const headBytes = 16 * 1024;

/** By endpoint. */
export type Captures = Map<string, { captures: RawCapture[]; skipped: number }>;

interface Batch {
  bytes: number;
  endpoints: Captures;
}

const batcher = new Batcher<Batch>(() => ({ bytes: 0, endpoints: new Map() }));

export async function storeCaptures(env: Env, endpoints: Captures): Promise<void> {
  const stored = [...endpoints].map(([name, one]) => inspectorOf(env, name).add(one.captures, one.skipped));
  for (const result of await Promise.allSettled(stored))
    if (result.status === "rejected") throw result.reason;
}

/** Hands an exchange to its endpoint's inspector, soon. Under more load than that can take, it is skipped. */
export function recordCapture({ env, context }: Invocation, observed: Observed): void {
  const { endpoint } = observed.exchange;
  const batch = batcher.open(context, batchMs, ({ endpoints }) => storeCaptures(env, endpoints));
  if (batch.endpoints.size >= inspectorLimits.batchEndpoints && !batch.endpoints.has(endpoint)) return;
  const waiting = batch.endpoints.get(endpoint) ?? { captures: [], skipped: 0 };
  batch.endpoints.set(endpoint, waiting);
  if (batcher.held(({ bytes }) => bytes) >= inspectorLimits.batchBytes) {
    waiting.skipped++;
    return;
  }
  const capture = takeCapture(observed, null);
  batch.bytes += headBytes + capture.requestBody.length + capture.responseBody.length;
  waiting.captures.push(capture);
}
