import { CulvertError } from "../../shared/errors/error.ts";
import { storageErrors } from "../../shared/errors/storage.ts";
import { storageLimits } from "../../shared/limits/storage.ts";
import { storageKeyMark } from "../../shared/link/doctor.ts";
import type { Env } from "../platform/env.ts";
import { seal } from "../platform/sealing.ts";
import type { StoreContext } from "./context.ts";
import { defineOperations } from "./operations.ts";
import type { Stored } from "./resource.ts";
import { openSecrets, sealSecrets } from "./secrets.ts";

const markSetting = "storage_key_mark";

type Row = { rowid: number; kind: string; record: string };

function* sealedRows({ sql }: StoreContext): Generator<Row> {
  const query = `SELECT rowid, kind, record FROM resources
    WHERE rowid > ? AND record ->> 'sealed' IS NOT NULL ORDER BY rowid LIMIT 50`;
  for (let last: number | undefined = 0; last !== undefined; ) {
    const rows: Row[] = sql.exec<Row>(query, last).toArray();
    yield* rows;
    last = rows.at(-1)?.rowid;
  }
}

/** Undefined if no key of `env` opens it. */
function dataOf(env: Env, { record }: Row): Promise<unknown> {
  return openSecrets(env, JSON.parse(record) as Stored).catch(() => undefined);
}

function wrongKey(detail?: string): CulvertError {
  return new CulvertError(storageErrors.WRONG_STORAGE_KEY, detail);
}

/**
 * Why the keys of `env` may not be used on this state, if they may not. It writes nothing, and runs before the
 * migrations. State that has no mark of its key is judged by the secrets that it holds.
 */
export async function keyRefusal(
  store: StoreContext,
  env: Env,
  opensSignIns: () => Promise<boolean>,
): Promise<CulvertError | undefined> {
  const { CULVERT_STORAGE_KEY: key, CULVERT_STORAGE_PREVIOUS_KEY: previous } = env;
  const isNew = store.sql.exec("SELECT 1 FROM sqlite_master WHERE name = 'settings'").toArray().length === 0;
  if (isNew || env.CULVERT_STORAGE_FORCE_KEY === key) return undefined;
  const mark = store.setting<string>(markSetting);
  if (mark === storageKeyMark(key)) return undefined;
  if (mark && !(previous && mark === storageKeyMark(previous))) return wrongKey();

  const closed: string[] = [];
  let total = 0;
  for (const row of sealedRows(store)) {
    total++;
    if ((await dataOf(env, row)) === undefined) closed.push((JSON.parse(row.record) as Stored).id);
  }
  if (closed.length > 0) {
    const names = closed.slice(0, storageLimits.namedResources).join(", ");
    return wrongKey(
      `it does not open ${closed.length} of the ${total} resources with secrets, such as ${names}`,
    );
  }
  if (mark || total > 0 || (await opensSignIns())) return undefined;
  return wrongKey("it opens none of the stored sign-ins");
}

/** Makes the storage key this state's own, and encrypts anew what only the previous key of `env` opens. */
export async function adoptKey(store: StoreContext, env: Env): Promise<void> {
  const mark = storageKeyMark(env.CULVERT_STORAGE_KEY);
  if (env.CULVERT_STORAGE_PREVIOUS_KEY) {
    const alone = { ...env, CULVERT_STORAGE_PREVIOUS_KEY: undefined };
    for (const row of sealedRows(store)) {
      const data = (await dataOf(alone, row)) === undefined ? await dataOf(env, row) : undefined;
      if (data === undefined) continue;
      const record = { ...JSON.parse(row.record), ...(await sealSecrets(env, store.kind(row.kind), data)) };
      // Should this be cut short, the old key alone must not pass by its mark.
      store.sql.exec("DELETE FROM settings WHERE name = ? AND value != ?", markSetting, mark);
      store.sql.exec("UPDATE resources SET record = ? WHERE rowid = ?", JSON.stringify(record), row.rowid);
    }
  }
  if (store.setting(markSetting) !== mark) store.setSetting(markSetting, mark);
}

const keyOperations = defineOperations(
  {
    /** While a change of the key spreads on Cloudflare, the caller may hold another one than the Store. */
    checkStorage(store: StoreContext, callersMark: string): void {
      if (callersMark !== storageKeyMark(store.env.CULVERT_STORAGE_KEY)) throw wrongKey();
    },
  },
  ["checkStorage"],
);

const keyAccepted = new WeakSet<Env>();

/** Rejects with WRONG_STORAGE_KEY. Once the Store has accepted the key, it is not asked again. */
export async function requireStorageKey(env: Env): Promise<void> {
  if (keyAccepted.has(env)) return;
  await keyOperations.checkStorage(env, storageKeyMark(env.CULVERT_STORAGE_KEY));
  keyAccepted.add(env);
}

/** `seal`, for a value that an object other than the Store will keep. */
export async function sealToKeep(env: Env, purpose: string, value: unknown): Promise<string> {
  await requireStorageKey(env);
  return seal(env, purpose, value);
}
