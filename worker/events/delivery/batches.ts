import { Buffer } from "node:buffer";
import { eventLimits } from "../../../shared/limits/events.ts";
import type { BatchLimits, Sender } from "../destinations/sender.ts";
import { headOf } from "../event.ts";
import type { Delivery } from "../shapes.ts";

export type Drops = Delivery["dropped"];

/** What became of some events. Each is in exactly one of `delivered`, `dropped` and `remaining`. */
export interface Progress {
  delivered: number;
  dropped: Drops;
  remaining: string[];
  error?: string;
  retryAfterMs?: number;
}

/** Sends events, oldest first, in batches that the service takes, until one has to be tried again later. */
export async function sendInBatches(sender: Sender, lines: string[], nowMs: number): Promise<Progress> {
  const live = lines
    .map((line) => ({ line, atMs: headOf(line).atMs }))
    .filter(({ atMs }) => nowMs - atMs <= eventLimits.queueAgeMs)
    .sort((a, b) => a.atMs - b.atMs);
  const dropped = { expired: lines.length - live.length, rejected: 0, too_large: 0 };
  const progress: Progress = { delivered: 0, dropped, remaining: [] };
  const limits = { ...sender.limits };
  while (live.length > 0) {
    const count = countThatFits(live, limits);
    const outcome = await sender.send(live.slice(0, count).map(({ line }) => line));
    if (outcome.tooLarge && count > 1) {
      limits.events = Math.ceil(count / 2);
      continue;
    }
    live.splice(0, count);
    progress.error = outcome.error ?? progress.error;
    const { retry = [], rejected = 0 } = outcome;
    dropped.rejected += rejected;
    if (outcome.tooLarge) dropped.too_large++;
    else progress.delivered += count - retry.length - rejected;
    if (retry.length > 0) {
      const remaining = [...retry, ...live.map(({ line }) => line)];
      return { ...progress, remaining, retryAfterMs: outcome.retryAfterMs };
    }
  }
  return progress;
}

/** At least one. */
function countThatFits(events: { line: string; atMs: number }[], limits: BatchLimits): number {
  const lastMs = (events[0]?.atMs ?? 0) + (limits.spanMs ?? Number.POSITIVE_INFINITY);
  let bytes = 0;
  const over = events.findIndex(({ line, atMs }, index) => {
    bytes += Buffer.byteLength(line) + limits.overheadBytes;
    return index >= limits.events || bytes > limits.bytes || atMs >= lastMs;
  });
  return over < 0 ? events.length : Math.max(1, over);
}
