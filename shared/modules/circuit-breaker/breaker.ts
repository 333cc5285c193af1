import type { Options } from "./definition.ts";

export type Decision = "allow" | "allow_while_open" | "block";

interface Bucket {
  /** Which slice of time it counts. */
  slice: number;
  replies: number;
  failures: number;
}

/** Hystrix's circuit breaker, with the clock passed in. */
export class Breaker {
  readonly #options: Options;
  #buckets: Bucket[] = [];
  /** While open: when the next trial request may go. */
  #trialAtMs: number | undefined;

  constructor(options: Options) {
    this.#options = options;
  }

  admit(nowMs: number): Decision {
    if (this.#trialAtMs === undefined) return "allow";
    if (nowMs < this.#trialAtMs) return "block";
    // Timed from now rather than from the trial's reply, which may never come.
    this.#open(nowMs);
    return "allow_while_open";
  }

  waitMs(nowMs: number): number {
    return (this.#trialAtMs ?? nowMs) - nowMs;
  }

  /** Reports on a request that `admit` let through with this decision. */
  record(decision: Decision, failed: boolean, nowMs: number): void {
    if (this.#trialAtMs === undefined) this.#count(failed, nowMs);
    else if (decision !== "allow_while_open") return;
    else if (failed) this.#open(nowMs);
    else this.#trialAtMs = undefined;
  }

  #open(nowMs: number): void {
    this.#trialAtMs = nowMs + this.#options.tripped_duration * 1000;
    this.#buckets = [];
  }

  #count(failed: boolean, nowMs: number): void {
    const { rolling_window, num_buckets, volume_threshold, error_threshold_percentage } = this.#options;
    const slice = Math.floor((nowMs * num_buckets) / (rolling_window * 1000));
    let bucket = this.#buckets.at(-1);
    if (!bucket || bucket.slice < slice) {
      bucket = { slice, replies: 0, failures: 0 };
      this.#buckets = [...this.#buckets.filter((old) => old.slice > slice - num_buckets), bucket];
    }
    bucket.replies++;
    if (failed) bucket.failures++;

    const replies = this.#buckets.reduce((sum, each) => sum + each.replies, 0);
    const share = this.#buckets.reduce((sum, each) => sum + each.failures, 0) / replies;
    if (replies >= volume_threshold && (share > error_threshold_percentage || share === 1)) this.#open(nowMs);
  }
}
