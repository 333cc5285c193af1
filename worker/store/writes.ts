import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { newId } from "../../shared/id.ts";
import type { Principal, StoreContext } from "./context.ts";
import type { Resource, Stored } from "./resource.ts";
import { commit, deleteRow, putRow } from "./rows.ts";
import { hashToken, newToken, sealSecrets } from "./secrets.ts";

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
