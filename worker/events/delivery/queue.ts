import { DurableObject } from "cloudflare:workers";
import { eventLimits } from "../../../shared/limits/events.ts";
import { backoffMs } from "../../../shared/retry.ts";
import type { Env } from "../../platform/env.ts";
import { migrate } from "../../platform/migrate.ts";
import { objectNamed } from "../../platform/objects.ts";
import type { StoreContext } from "../../store/context.ts";
import { callTo } from "../../store/operations.ts";
import type { Sender } from "../destinations/sender.ts";
import { senderFor } from "../destinations/senders.ts";
import type { Target } from "../destinations/target.ts";
import type { Delivery } from "../shapes.ts";
import { Backlog, backlogMigrations } from "./backlog.ts";
import { sendInBatches } from "./batches.ts";

/** A destination's target, with its secrets. Undefined once the destination is deleted. */
export type TargetLookup = (store: StoreContext, id: string) => Promise<Target | undefined>;
const eventTarget = callTo<TargetLookup>("eventTarget");

/** One alarm delivers for this long and then sets the next, to stay within Cloudflare's limits on one call. */
const turnMs = 10_000;
const firstRetryMs = 500;

/** One destination's durable queue. Each has its own object, so that a dead one holds up no other. */
export class EventQueue extends DurableObject<Env> {
  readonly #backlog = new Backlog(this.ctx.storage);
  /** Whether this instance has set an alarm or is in one. A stored alarm may not have outlived a restart. */
  #armed = false;
  #sender: Promise<Sender | undefined> | undefined;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    migrate(ctx.storage, backlogMigrations);
  }

  /** Durable once it resolves. `lost` counts events that were dropped on the way here. */
  async enqueue(destinationId: string, kind: "audit" | "traffic", lines: string[], lost = 0): Promise<void> {
    const capacityBytes = queueBytes(this.env) + (kind === "audit" ? eventLimits.queueAuditBytes : 0);
    this.#backlog.append(destinationId, lines, capacityBytes, lost);
    await this.#arm();
  }

  /** The destination has changed or gone, or the runtime has restarted: look at it afresh, now. */
  async wake(destinationId: string): Promise<void> {
    this.#sender = undefined;
    this.#backlog.update((state) => Object.assign(state, { destinationId, retryAtMs: 0 }));
    this.#armed = false;
    await this.#arm();
  }

  delivery(): Delivery {
    const { state } = this.#backlog;
    const time = (atMs: number | undefined): string | null => (atMs ? new Date(atMs).toISOString() : null);
    const error = state.lastError;
    return {
      queued: state.queued,
      queued_bytes: state.queuedBytes,
      oldest_at: time(this.#backlog.oldestAtMs()),
      delivered: state.delivered,
      dropped: state.dropped,
      last_delivered_at: time(state.lastDeliveredAtMs),
      last_error: error ? { at: new Date(error.atMs).toISOString(), message: error.message } : null,
      next_attempt_at: time(state.retryAtMs),
      failures: state.failures,
    };
  }

  override async alarm(): Promise<void> {
    this.#armed = true;
    try {
      await this.#deliver();
    } catch (error) {
      // The runtime gives up on an alarm that throws six times, so the next one is always ours.
      this.#sender = undefined;
      this.#backlog.update((state) => {
        state.lastError = { atMs: Date.now(), message: (error as Error).message };
        state.retryAtMs = Date.now() + retryDelayMs(++state.failures);
      });
    }
    const { queued, retryAtMs } = this.#backlog.state;
    this.#armed = queued > 0;
    if (this.#armed) await this.ctx.storage.setAlarm(Math.max(retryAtMs, Date.now() + 1));
  }

  async #arm(): Promise<void> {
    if (this.#armed) return;
    this.#armed = true;
    await this.ctx.storage.setAlarm(Date.now());
  }

  async #deliver(): Promise<void> {
    const untilMs = Date.now() + turnMs;
    while (Date.now() < untilMs && this.#backlog.state.retryAtMs <= Date.now()) {
      this.#sender ??= this.#loadSender();
      const loaded = this.#sender;
      const sender = await loaded;
      if (!sender) return this.#forget();
      const window = this.#backlog.oldest();
      if (!window) return;
      const progress = await sendInBatches(sender, window.lines, Date.now());
      // A failure with settings that have since changed is no reason to wait.
      this.#backlog.settle(window, progress, (failures) =>
        loaded === this.#sender
          ? Date.now() + Math.max(retryDelayMs(failures), progress.retryAfterMs ?? 0)
          : 0,
      );
    }
  }

  /** Undefined once the destination is deleted. */
  async #loadSender(): Promise<Sender | undefined> {
    const { destinationId } = this.#backlog.state;
    const target = await eventTarget(this.env, destinationId);
    return target && senderFor(this.env, destinationId, target);
  }

  async #forget(): Promise<void> {
    // A backup may bring the destination back under the same ID.
    this.#sender = undefined;
    await this.ctx.blockConcurrencyWhile(async () => {
      await this.ctx.storage.deleteAll();
      migrate(this.ctx.storage, backlogMigrations);
    });
  }
}

function retryDelayMs(failures: number): number {
  return backoffMs(failures, firstRetryMs, eventLimits.retryMs);
}

function queueBytes(env: Env): number {
  const set = Number(env.CULVERT_EVENT_QUEUE_BYTES);
  return set > 0 ? set : eventLimits.queueBytes;
}

export function queueOf(env: Env, destinationId: string): DurableObjectStub<EventQueue> {
  return objectNamed(env, "EVENT_QUEUE", destinationId);
}
