import { DurableObject } from "cloudflare:workers";
import type { Site } from "../shared/catalogue/site.ts";
import { CulvertError } from "../shared/errors/error.ts";
import type { Env } from "./platform/env.ts";
import { migrate } from "./platform/migrate.ts";
import { extensions } from "./resources/all.ts";
import { orderMigration } from "./resources/certificates/queue.ts";
import { outboxMigration } from "./resources/events/outbox.ts";
import { adoptFirstKey } from "./resources/kinds/api-keys.ts";
import { leaseMigration } from "./resources/leases.ts";
import { resolveSite, type SiteQuery } from "./resources/sites.ts";
import { signInsOf } from "./sign-ins/sign-ins.ts";
import { StoreContext } from "./store/context.ts";
import { type Outcome, runOperation } from "./store/operations.ts";
import { adoptKey, keyRefusal } from "./store/storage-key.ts";

const migrations: readonly string[] = [
  `CREATE TABLE settings (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
   CREATE TABLE resources (
     kind TEXT NOT NULL, id TEXT NOT NULL, lookup TEXT, record TEXT NOT NULL, PRIMARY KEY (kind, id)
   );
   CREATE UNIQUE INDEX resources_by_lookup ON resources (kind, lookup) WHERE lookup IS NOT NULL;
   CREATE TABLE tags (
     tag TEXT NOT NULL, kind TEXT NOT NULL, id TEXT NOT NULL, PRIMARY KEY (tag, kind, id)
   ) WITHOUT ROWID;
   CREATE INDEX tags_by_resource ON tags (kind, id);`,
  outboxMigration,
  leaseMigration,
  orderMigration,
  `CREATE TABLE tombstones (
     number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, lookup_hash TEXT NOT NULL UNIQUE
   );
   CREATE TABLE dashboard_sessions (
     proof_hash TEXT PRIMARY KEY, api_key_id TEXT NOT NULL, expires_ms INTEGER NOT NULL
   ) WITHOUT ROWID;`,
];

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

  /** Runs what `defineOperations` declared. */
  async run(name: string, args: unknown[]): Promise<Outcome> {
    try {
      if (this.#refusal && name === "importRecords")
        await this.#openWithOldKey(args[1] as string | undefined);
      // Signing in only reads, and that import needs it.
      if (this.#refusal && name !== "signIn") throw this.#refusal;
      return { value: await runOperation(this.#store, name, args) };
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
    this.#refusal = await keyRefusal(this.#store, keys, () =>
      signInsOf(keys).keyFits(keys.CULVERT_STORAGE_PREVIOUS_KEY),
    );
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
