import type { BackupRecord } from "../../shared/backup.ts";
import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { storageErrors } from "../../shared/errors/storage.ts";
import type { Env } from "../platform/env.ts";
import type { Principal, StoreContext } from "./context.ts";
import { storageFailureIn } from "./full-disk.ts";
import { defineOperations } from "./operations.ts";
import type { Resource, Stored } from "./resource.ts";
import { openSecrets, sealSecrets } from "./secrets.ts";
import { viewOf, viewSchema } from "./view.ts";
import { commit, putRow } from "./writes.ts";

const pageChars = 4 * 1024 * 1024;

export interface ExportPage {
  revision: number;
  /** One `BackupRecord` each, as JSON. */
  lines: string[];
  next?: { kindIndex: number; afterId: string };
}

function damaged({ kind, id }: BackupRecord, problem: string): CulvertError {
  return new CulvertError(apiErrors.BAD_BACKUP, `${kind} ${id} ${problem}`);
}

/** The record as this deployment would store it. `source` holds a storage key that sealed it. */
async function adopt(store: StoreContext, given: BackupRecord, source: Env): Promise<[Resource, Stored]> {
  const { kind, ...record } = given;
  const resource = store.resources.find(({ path }) => path === kind);
  if (!resource) throw damaged(given, "is of a kind that this release does not know");
  if (
    !record.id.startsWith(`${resource.prefix}_`) ||
    Boolean(resource.tokenPrefix) !== Boolean(record.tokenHash)
  ) {
    throw damaged(given, "is not of that kind");
  }
  const data = await openSecrets(source, record).catch(() => {
    throw new CulvertError(apiErrors.BACKUP_KEY, `${kind} ${record.id} cannot be opened`);
  });
  if (data === undefined) throw damaged(given, "has no data");
  return [resource, { ...record, ...(await sealSecrets(store.env, resource, data)) }];
}

/** Throws if the record is not sound once `write` has stored it. An export asks the same as an import. */
function verify(store: StoreContext, resource: Resource, record: Stored, write?: () => void): void {
  const given = { kind: resource.path, ...record };
  try {
    write?.();
    viewSchema(resource).parse(viewOf(store, resource, record));
  } catch (error) {
    throw (
      storageFailureIn(error) ??
      damaged(given, error instanceof CulvertError ? `is refused: ${error.message}` : "is damaged")
    );
  }
  for (const { to, id, onDelete } of resource.references?.(record.data) ?? []) {
    if (onDelete !== "keep" && !store.get(store.kind(to), id))
      throw damaged(given, `needs ${id}, which is missing`);
  }
}

function readPage(
  store: StoreContext,
  from: ExportPage["next"],
): { records: BackupRecord[]; next?: ExportPage["next"] } {
  const { resources } = store;
  const skipped = resources.map((resource) => resource.outsideBackups?.(store));
  const query = "SELECT id, record FROM resources WHERE kind = ? AND id > ? ORDER BY id LIMIT 50";
  const records: BackupRecord[] = [];
  let { kindIndex, afterId } = from ?? { kindIndex: 0, afterId: "" };
  for (let chars = 0, kind = resources[kindIndex]?.path; kind; kind = resources[kindIndex]?.path) {
    if (chars >= pageChars) return { records, next: { kindIndex, afterId } };
    const rows = store.sql.exec<{ id: string; record: string }>(query, kind, afterId).toArray();
    for (const { id, record } of rows) {
      if (id !== skipped[kindIndex]) records.push({ kind, ...JSON.parse(record) });
      chars += record.length;
    }
    afterId = rows.at(-1)?.id ?? "";
    if (afterId === "") kindIndex++;
  }
  return { records };
}

export const backupOperations = defineOperations(
  {
    /** Refuses a page that an import under this storage key would refuse. */
    async exportPage(store: StoreContext, from?: ExportPage["next"]): Promise<ExportPage> {
      const { revision } = store;
      const { records, next } = readPage(store, from);
      const keys = { ...store.env, CULVERT_STORAGE_PREVIOUS_KEY: undefined };
      try {
        for (const record of records) verify(store, store.kind(record.kind), record);
        for (const record of records) if (record.sealed) await adopt(store, record, keys);
      } catch (error) {
        throw error instanceof CulvertError
          ? new CulvertError(storageErrors.UNRESTORABLE_EXPORT, error.detail)
          : error;
      }
      return { revision, lines: records.map((record) => JSON.stringify(record)), next };
    },

    /** Adds the records, replacing those with the same ID: all of them, or none. */
    importRecords(
      store: StoreContext,
      records: BackupRecord[],
      storageKey: string | undefined,
      principal: Principal,
    ): Promise<void> {
      const source = storageKey ? { ...store.env, CULVERT_STORAGE_PREVIOUS_KEY: storageKey } : store.env;
      return store.exclusive(async () => {
        const adopted: [Resource, Stored][] = [];
        for (const record of records) adopted.push(await adopt(store, record, source));
        commit(store, () => {
          for (const [resource, record] of adopted) {
            verify(store, resource, record, () => putRow(store, resource, record, principal));
          }
        });
      });
    },
  },
  ["exportPage"],
);
