import { CulvertError } from "../../../shared/errors/error.ts";
import { edgeLimits } from "../../../shared/limits/edge.ts";
import type { Refusal, TunnelReport } from "../../../shared/link/messages.ts";
import type { Upstreams } from "../core/context.ts";
import type { LocalUpstream } from "../core/upstream.ts";

interface Waiter {
  resolve(): void;
  reject(error: CulvertError): void;
}

/**
 * Tells one coordinator about this relay's upstreams, over one connection: a snapshot, then what changes.
 * One update is in flight at a time and each upstream is in it once, so a slow edge grows no queue.
 */
export class Reporter {
  readonly #upstreams: Upstreams;
  readonly #send: (text: string) => void;
  readonly #changed = new Set<string>();
  readonly #removed = new Set<string>();
  readonly #waiters = new Map<string, Waiter>();
  #inFlight: string[] | undefined;
  #snapshotSent = false;
  #draining: "no" | "unsent" | "sent" = "no";

  constructor(upstreams: Upstreams, snapshot: Iterable<LocalUpstream>, send: (text: string) => void) {
    this.#upstreams = upstreams;
    this.#send = send;
    for (const { record } of snapshot) this.#changed.add(record.id);
    this.#flush();
  }

  put({ record }: LocalUpstream): void {
    this.#changed.add(record.id);
    this.#flush();
  }

  /** Resolves when the coordinator has taken it, or the connection ends. */
  announce(upstream: LocalUpstream): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#waiters.set(upstream.record.id, { resolve, reject });
      this.put(upstream);
    });
  }

  remove({ record }: LocalUpstream): void {
    this.#changed.delete(record.id);
    this.#removed.add(record.id);
    this.#settle(record.id);
    this.#flush();
  }

  drain(): void {
    this.#draining = "unsent";
    this.#flush();
  }

  acknowledged(refused: Refusal[]): void {
    for (const { id, error } of refused) {
      const reason = CulvertError.fromJSON(error);
      const waiter = this.#waiters.get(id);
      this.#waiters.delete(id);
      if (waiter) waiter.reject(reason);
      else this.#upstreams.get(id)?.close(reason);
    }
    for (const id of this.#inFlight ?? []) this.#settle(id);
    this.#inFlight = undefined;
    this.#flush();
  }

  end(): void {
    for (const id of this.#waiters.keys()) this.#settle(id);
  }

  #settle(id: string): void {
    this.#waiters.get(id)?.resolve();
    this.#waiters.delete(id);
  }

  #flush(): void {
    const due =
      this.#changed.size + this.#removed.size > 0 || !this.#snapshotSent || this.#draining === "unsent";
    if (this.#inFlight || !due) return;
    let room = edgeLimits.linkMessageBytes;
    const remove: string[] = [];
    for (const id of this.#removed) {
      if (room <= 0) break;
      this.#removed.delete(id);
      remove.push(id);
      room -= id.length;
    }
    const reports: string[] = [];
    this.#inFlight = [];
    for (const id of this.#changed) {
      if (room <= 0) break;
      this.#changed.delete(id);
      this.#inFlight.push(id);
      const upstream = this.#upstreams.get(id);
      if (!upstream) continue;
      const { record, policy } = upstream;
      const report = JSON.stringify({
        record,
        policy,
        inRotation: this.#upstreams.inRotation(upstream),
        standing: this.#upstreams.standing(upstream),
      } satisfies TunnelReport);
      reports.push(report);
      room -= report.length;
    }
    const complete = !this.#snapshotSent && this.#changed.size === 0;
    this.#snapshotSent ||= complete;
    const draining = this.#draining !== "no";
    if (draining) this.#draining = "sent";
    const rest = JSON.stringify({ type: "update", remove, complete, draining });
    this.#send(`{"put":[${reports.join(",")}],${rest.slice(1)}`);
  }
}
