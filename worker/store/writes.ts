import { Buffer } from "node:buffer";
import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { newId } from "../../shared/id.ts";
import { apiLimits } from "../../shared/limits/api.ts";
import type { Change, Principal, StoreContext } from "./context.ts";
import type { Resource, Stored } from "./resource.ts";
import { hashToken, newToken, sealSecrets } from "./secrets.ts";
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
  for (const version of before ? [before, record] : [record]) store.onWrite?.(resource, version);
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
  store.onWrite?.(resource, record);
  sql.exec("DELETE FROM resources WHERE kind = ? AND id = ?", resource.path, record.id);
  sql.exec("DELETE FROM tags WHERE kind = ? AND id = ?", resource.path, record.id);
  store.setSetting(`count.${resource.path}`, store.count(resource) - 1);
}

type Notes = Partial<Pick<Stored, "description" | "metadata">>;

/** A reference that has been left dangling may stay; a new one must lead somewhere. */
function checkReferences(store: StoreContext, resource: Resource, record: Stored, before?: Stored): void {
  const kept = new Set(before && resource.references?.(before.data).map(({ to, id }) => `${to}/${id}`));
  for (const { field, to, id } of resource.references?.(record.data) ?? []) {
    const target = store.kind(to);
    if (kept.has(`${to}/${id}`) || store.get(target, id)) continue;
    throw new CulvertError(apiErrors.API_INVALID_REQUEST, `${field}: there is no ${target.name} ${id}`);
  }
}

/** Stores what `build` gives as a new record. `token` is its bearer token, which cannot be had again. */
export function createRecord<Data>(
  store: StoreContext,
  resource: Resource<Data>,
  build: () => Data | Promise<Data>,
  principal: Principal | null,
  { description = "", metadata = "" }: Notes = {},
): Promise<{ record: Stored<Data>; token: string | undefined }> {
  return store.exclusive(async () => {
    const content = await sealSecrets(store.env, resource, await build());
    const token = resource.tokenPrefix && newToken(resource.tokenPrefix);
    // Lists are in the order of IDs, so no two may share a millisecond.
    const idTimeMs = Math.max(Date.now(), (store.setting<number>("id_time_ms") ?? 0) + 1);
    const record: Stored<Data> = {
      id: `${resource.prefix}_${newId(idTimeMs)}`,
      createdAtMs: Date.now(),
      description,
      metadata,
      ...content,
      tokenHash: token && hashToken(token),
    };
    checkReferences(store, resource, record);
    commit(store, () => {
      store.setSetting("id_time_ms", idTimeMs);
      putRow(store, resource, record, principal);
    });
    return { record, token };
  });
}

/** Replaces a record's data with what `change` makes of it, secrets included. */
export function changeRecord<Data>(
  store: StoreContext,
  resource: Resource<Data>,
  id: string,
  change: (data: Data) => Data | Promise<Data>,
  principal: Principal | null,
  notes: Notes = {},
): Promise<Stored<Data>> {
  return store.exclusive(async () => {
    const before = store.require(resource, id);
    const data = await change(structuredClone(await store.open(before)));
    const { description = before.description, metadata = before.metadata } = notes;
    const record = { ...before, description, metadata, ...(await sealSecrets(store.env, resource, data)) };
    checkReferences(store, resource, record, before);
    commit(store, () => putRow(store, resource, record, principal));
    return record;
  });
}

export function deleteRecord(
  store: StoreContext,
  resource: Resource,
  id: string,
  principal: Principal | null,
): Promise<void> {
  return store.exclusive(async () => {
    commit(store, () => deleteRow(store, resource, store.require(resource, id), principal));
  });
}
