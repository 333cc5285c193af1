import { DurableObject } from "cloudflare:workers";
import { CulvertError } from "../../shared/errors/error.ts";
import type { Env } from "../env.ts";
import { migrate } from "../migrate.ts";
import type { Outcome } from "./client.ts";
import { StoreContext } from "./context.ts";
import { extensions } from "./extensions.ts";
import { adoptFirstKey } from "./first-key.ts";
import { migrations } from "./migrations.ts";
import { operations } from "./operations.ts";
import { resolveSite } from "./resolve.ts";
import type { Site, SiteQuery } from "./site.ts";
import { adoptKey, keyRefusal } from "./storage-key.ts";

type Operation = (store: StoreContext, ...args: unknown[]) => unknown;

const alarmRetryMs = 2000;

/** Holds every API resource. A reply leaves only once the writes before it are on disk. */
export class Store extends DurableObject<Env> {
  readonly #store: StoreContext;
  #alarmAtMs = Number.POSITIVE_INFINITY;
  /** Set while the storage key is wrong. Nothing is written then. */
  #refusal: CulvertError | undefined;

  constructor(state: DurableObjectState, env: Env) {
    super(state, env);
    // Deferred, so that a transaction which is undone does not take the alarm with it.
    const wakeAt = (timeMs: number): void => queueMicrotask(() => this.#setAlarm(timeMs));
    this.#store = new StoreContext(env, state, extensions, wakeAt);
    state.blockConcurrencyWhile(() => this.#open(env));
  }

  /** Null for a host name that is neither reserved nor under the base domain. */
  resolve(query: SiteQuery): Promise<Site | null> {
    if (this.#refusal) throw this.#refusal;
    return resolveSite(this.#store, query);
  }

  /** Called when a relay links up. A self-hosted runtime may have lost alarms in a restart: set them again. */
  async wake(): Promise<void> {
    if (this.#refusal) return;
    this.#alarmAtMs = Number.POSITIVE_INFINITY;
    this.#setAlarm(Date.now());
  }

  /** The other end of `inStore`. */
  async run(name: string, args: unknown[]): Promise<Outcome> {
    try {
      if (this.#refusal && name === "importRecords")
        await this.#openWithOldKey(args[1] as string | undefined);
      // Signing in only reads, and that import needs it.
      if (this.#refusal && name !== "signIn") throw this.#refusal;
      const operation = operations[name as keyof typeof operations] as Operation;
      return { value: await operation(this.#store, ...args) };
    } catch (error) {
      // The API key may be from the same wrong settings. Whoever is not signed in gets no names of resources.
      if (this.#refusal && name === "signIn") return { error: new CulvertError(this.#refusal.kind).toJSON() };
      if (error instanceof CulvertError) return { error: error.toJSON() };
      throw error;
    }
  }

  override async alarm(): Promise<void> {
    if (this.#refusal) return;
    this.#alarmAtMs = Number.POSITIVE_INFINITY;
    const runs = extensions.map(async (extension) => {
      try {
        const nextMs = await extension.alarm?.(this.#store);
        if (nextMs !== undefined) this.#setAlarm(nextMs);
      } catch (error) {
        console.error("the store's alarm failed, and will run again:", error);
        this.#setAlarm(Date.now() + alarmRetryMs);
      }
    });
    await Promise.all(runs);
  }

  async #open(keys: Env): Promise<void> {
    const { storage } = this.ctx;
    this.#refusal = await keyRefusal(this.#store, keys);
    if (this.#refusal) return;
    migrate(storage, migrations);
    await adoptKey(this.#store, keys);
    this.#alarmAtMs = (await storage.getAlarm()) ?? Number.POSITIVE_INFINITY;
    adoptFirstKey(this.#store);
  }

  /** An import that brings the old key completes a change of the key. */
  #openWithOldKey(key: string | undefined): Promise<void> | undefined {
    const keys = { ...this.env, CULVERT_STORAGE_PREVIOUS_KEY: key };
    return key ? this.ctx.blockConcurrencyWhile(() => this.#open(keys)) : undefined;
  }

  #setAlarm(timeMs: number): void {
    if (timeMs >= this.#alarmAtMs) return;
    this.#alarmAtMs = timeMs;
    void this.ctx.storage.setAlarm(timeMs);
  }
}
