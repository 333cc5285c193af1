import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { apiLimits } from "../../shared/limits/api.ts";
import type { Env } from "../platform/env.ts";
import type { Resource, Stored } from "./resource.ts";
import { openSecrets } from "./secrets.ts";

/** Who asked for a change. */
export interface Principal {
  apiKeyId: string;
  /** The key's description. */
  subject: string;
  source: "API" | "Dashboard";
}

export interface Change {
  /** The resource's `name`. */
  resource: string;
  action: "created" | "updated" | "deleted";
  /** As the API shows it, with no secret. */
  object: Record<string, unknown>;
  /** Null when Culvert itself made the change, as in a certificate's renewal. */
  principal: Principal | null;
}

/** A feature that keeps state in the Store. Its tables are made in worker/store.ts. */
export interface StoreExtension {
  /** In the order of a restore: a resource comes after those that it refers to. */
  resources: readonly Resource[];
  /** Runs inside the change's transaction. A throw undoes the change. */
  onChange?(store: StoreContext, change: Change): void;
  /** Runs once a revision has been stored. */
  onCommit?(store: StoreContext): void;
  /** Runs at every alarm, whoever asked for it. Resolves to when it must run again. A rejection is retried. */
  alarm?(store: StoreContext): Promise<number | undefined>;
}

export interface Page {
  beforeId?: string;
  limit: number;
}

/** What code that runs inside the Store may use. Changes to resources go through writes.ts. */
export class StoreContext {
  readonly sql: SqlStorage;
  readonly baseDomain: string;
  /** Every definition, in the order of a restore. */
  readonly resources: readonly Resource[];
  /** Told of each version of a record that a change writes, replaces or deletes, even if the change is undone. */
  onWrite: ((resource: Resource, record: Stored) => void) | undefined;
  readonly #memory = new Map<string, { revision: number; value: unknown }>();
  #waiting = 0;
  #writing: Promise<unknown> = Promise.resolve();

  constructor(
    readonly env: Env,
    readonly state: DurableObjectState,
    readonly extensions: readonly StoreExtension[],
    /** Has every extension's `alarm` run no later than this. */
    readonly wakeAt: (timeMs: number) => void,
  ) {
    this.sql = state.storage.sql;
    this.resources = extensions.flatMap(({ resources }) => resources);
    this.baseDomain = new URL(env.CULVERT_URL).hostname;
  }

  /** Grows with every change to a resource. */
  get revision(): number {
    return this.setting<number>("revision") ?? 0;
  }

  setting<Value extends string | number>(name: string): Value | undefined {
    return this.sql.exec<{ value: Value }>("SELECT value FROM settings WHERE name = ?", name).toArray()[0]
      ?.value;
  }

  setSetting(name: string, value: string | number): void {
    this.sql.exec("INSERT OR REPLACE INTO settings VALUES (?, ?)", name, value);
  }

  /** The definition with this `path`. */
  kind(path: string): Resource {
    const resource = this.resources.find((one) => one.path === path);
    if (!resource) throw new CulvertError(apiErrors.API_NO_RESOURCE, `there is no kind of resource ${path}`);
    return resource;
  }

  get<Data>(resource: Resource<Data>, id: string): Stored<Data> | undefined {
    return this.#select(resource, "AND id = ?", id)[0];
  }

  require<Data>(resource: Resource<Data>, id: string): Stored<Data> {
    const record = this.get(resource, id);
    if (!record) throw new CulvertError(apiErrors.API_NO_RESOURCE, `${resource.name} ${id}`);
    return record;
  }

  /** By its `key`, or its token's digest. */
  find<Data>(resource: Resource<Data>, key: string): Stored<Data> | undefined {
    return this.#select(resource, "AND lookup = ?", key)[0];
  }

  /** Those with this tag, or that refer to this ID. */
  tagged<Data>(resource: Resource<Data>, tag: string): Stored<Data>[] {
    const clause = "AND id IN (SELECT id FROM tags WHERE tag = ? AND kind = ?) ORDER BY id";
    return this.#select(resource, clause, tag, resource.path);
  }

  countTagged(resource: Resource, tag: string): number {
    const query = "SELECT COUNT(*) AS count FROM tags WHERE tag = ? AND kind = ?";
    return this.sql.exec<{ count: number }>(query, tag, resource.path).one().count;
  }

  /** Every tag of that kind, and every ID that one refers to. */
  tagsOf(resource: Resource): string[] {
    const rows = this.sql.exec<{ tag: string }>(
      "SELECT DISTINCT tag FROM tags WHERE kind = ?",
      resource.path,
    );
    return rows.toArray().map(({ tag }) => tag);
  }

  /** Oldest first. */
  all<Data>(resource: Resource<Data>): Stored<Data>[] {
    return this.#select(resource, "ORDER BY id");
  }

  /** Newest first. */
  page<Data>(resource: Resource<Data>, { beforeId = "~", limit }: Page): Stored<Data>[] {
    return this.#select(resource, "AND id < ? ORDER BY id DESC LIMIT ?", beforeId, limit);
  }

  /** Kept as a running total, since SQLite would read every row to count them. */
  count(resource: Resource): number {
    return this.setting<number>(`count.${resource.path}`) ?? 0;
  }

  /** Whether one was ever stored, even if none is left. */
  hasHad(resource: Resource): boolean {
    return this.setting(`count.${resource.path}`) !== undefined;
  }

  /** A record's data with its secrets. */
  open<Data>(record: Stored<Data>): Promise<Data> {
    return openSecrets(this.env, record);
  }

  /** What `compute` gave at this revision. `name` is one of a few constants. Not for use inside a transaction. */
  remember<Value>(name: string, compute: () => Value): Value {
    const { revision } = this;
    if (this.#memory.get(name)?.revision !== revision) this.#memory.set(name, { revision, value: compute() });
    return this.#memory.get(name)?.value as Value;
  }

  /** Runs `write` when no other is under way, so what it has read still holds after it awaits. */
  exclusive<Result>(write: () => Promise<Result>): Promise<Result> {
    if (this.#waiting >= apiLimits.waitingWrites) return Promise.reject(new CulvertError(apiErrors.API_BUSY));
    this.#waiting++;
    const result = this.#writing.then(write).finally(() => this.#waiting--);
    this.#writing = result.catch(() => {});
    return result;
  }

  #select<Data>(resource: Resource<Data>, clause: string, ...values: (string | number)[]): Stored<Data>[] {
    const query = `SELECT record FROM resources WHERE kind = ? ${clause}`;
    const rows = this.sql.exec<{ record: string }>(query, resource.path, ...values).toArray();
    return rows.map((row) => JSON.parse(row.record) as Stored<Data>);
  }
}
