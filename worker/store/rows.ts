import { Buffer } from "node:buffer";
import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { apiLimits } from "../../shared/limits/api.ts";
import type { Change, Principal, StoreContext } from "./context.ts";
import type { Resource, Stored } from "./resource.ts";
import { leaveTombstone } from "./tombstones.ts";
import { viewOf } from "./view.ts";

/** Makes `change` whole or not at all, as one new revision. */
export function commit(store: StoreContext, change: () => void): void {
  store.state.storage.transactionSync(() => {
    store.setSetting("revision", store.revision + 1);
    change();
  });
  for (const extension of store.extensions) extension.onCommit?.(store);
}

/** Tells the extensions of a change. Call it inside `commit`. */
export function report(store: StoreContext, change: Change): void {
  for (const extension of store.extensions) extension.onChange?.(store, change);
}

function reportRecord(
  store: StoreContext,
  resource: Resource,
  record: Stored,
  action: Change["action"],
  principal: Principal | null,
): void {
  if (resource.verbs?.length === 0) return;
  report(store, { resource: resource.name, action, object: viewOf(store, resource, record), principal });
}

/** Adds or replaces a record. Call it inside `commit`. */
export function putRow(
  store: StoreContext,
  resource: Resource,
  record: Stored,
  principal: Principal | null,
): void {
  const { id, data } = record;
  const before = store.get(resource, id);
  const lookup = record.tokenHash ?? resource.key?.(data) ?? null;
  const holder = lookup === null ? undefined : store.find(resource, lookup);
  if (holder && holder.id !== id) {
    throw new CulvertError(apiErrors.API_DUPLICATE, `it is the same as ${resource.name} ${holder.id}`);
  }
  if (!before && store.count(resource) >= apiLimits.kindResources) {
    throw new CulvertError(apiErrors.API_LIMIT, `there are ${apiLimits.kindResources} ${resource.path}`);
  }
  if (Buffer.byteLength(JSON.stringify(data)) > apiLimits.resourceBytes) {
    throw new CulvertError(apiErrors.API_LIMIT, `a resource may hold ${apiLimits.resourceBytes} bytes`);
  }
  const { sql } = store;
  const { path } = resource;
  sql.exec("INSERT OR REPLACE INTO resources VALUES (?, ?, ?, ?)", path, id, lookup, JSON.stringify(record));
  sql.exec("DELETE FROM tags WHERE kind = ? AND id = ?", path, id);
  const referenced = resource.references?.(data).map((reference) => reference.id) ?? [];
  for (const tag of new Set([...referenced, ...(resource.tags?.(data) ?? [])])) {
    sql.exec("INSERT INTO tags VALUES (?, ?, ?)", tag, path, id);
  }
  if (!before) store.setSetting(`count.${path}`, store.count(resource) + 1);
  resource.check?.(record, store);
  reportRecord(store, resource, record, before ? "updated" : "created", principal);
}

/** Deletes a record, and does to those that refer to it what their references say. Call it inside `commit`. */
export function deleteRow(
  store: StoreContext,
  resource: Resource,
  record: Stored,
  principal: Principal | null,
): void {
  const { sql } = store;
  const users = sql.exec<{ kind: string; id: string }>("SELECT kind, id FROM tags WHERE tag = ?", record.id);
  for (const { kind, id } of users.toArray()) {
    const userKind = store.kind(kind);
    const user = store.require(userKind, id);
    const reference = userKind.references?.(user.data).find((one) => one.id === record.id);
    if (reference?.onDelete === "cascade") deleteRow(store, userKind, user, principal);
    if (reference?.onDelete === "refuse") {
      throw new CulvertError(apiErrors.API_IN_USE, `${reference.field} of ${userKind.name} ${id} names it`);
    }
  }
  reportRecord(store, resource, record, "deleted", principal);
  if (resource.tombstone) leaveTombstone(store, resource, record);
  sql.exec("DELETE FROM resources WHERE kind = ? AND id = ?", resource.path, record.id);
  sql.exec("DELETE FROM tags WHERE kind = ? AND id = ?", resource.path, record.id);
  store.setSetting(`count.${resource.path}`, store.count(resource) - 1);
}
