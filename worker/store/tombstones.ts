import { apiLimits } from "../../shared/limits/api.ts";
import type { StoreContext } from "./context.ts";
import type { Resource, Stored } from "./resource.ts";
import { hashToken } from "./secrets.ts";

/*
 * Tombstones tell what was deleted from what this edge never had, as before a restore. They only word a
 * refusal, so losing one lets nobody in. They are no part of a backup.
 */

function lookupHash({ path }: Resource, key: string): string {
  return hashToken(`${path},${key}`);
}

/** Call it inside the transaction that deletes the record. */
export function leaveTombstone({ sql }: StoreContext, resource: Resource, record: Stored): void {
  const key = record.tokenHash ?? resource.key?.(record.data) ?? record.id;
  const insert = "INSERT OR REPLACE INTO tombstones (id, lookup_hash) VALUES (?, ?) RETURNING number";
  const { number } = sql.exec<{ number: number }>(insert, record.id, lookupHash(resource, key)).one();
  sql.exec("DELETE FROM tombstones WHERE number <= ?", number - apiLimits.tombstones);
}

export function wasDeleted({ sql }: StoreContext, id: string): boolean {
  return sql.exec("SELECT 1 FROM tombstones WHERE id = ?", id).toArray().length > 0;
}

/** The ID of the deleted record that `StoreContext.find` would have given. */
export function findDeleted({ sql }: StoreContext, resource: Resource, key: string): string | undefined {
  const query = "SELECT id FROM tombstones WHERE lookup_hash = ?";
  return sql.exec<{ id: string }>(query, lookupHash(resource, key)).toArray()[0]?.id;
}
