import { z } from "zod";
import { newId } from "../../../shared/id.ts";
import type { StoreContext } from "../../store/context.ts";
import { defineResource } from "../../store/resource.ts";
import { hashToken } from "../../store/secrets.ts";
import { commit, deleteRow, putRow } from "../../store/writes.ts";
import { noFields, ownerField } from "./fields.ts";

export const apiKeys = defineResource({
  name: "api_key",
  path: "api_keys",
  listKey: "keys",
  prefix: "ak",
  tokenPrefix: "cvk",
  summary: "An API key may make any call to the API, and sign in to the dashboard.",
  create: z.object({ owner_id: ownerField }),
  update: noFields,
  view: noFields,
  build: () => ({}),
  show: () => ({}),
  // CULVERT_API_KEY belongs to the deployment's settings, not to its data.
  outsideBackups: firstKeyId,
});

/**
 * Keeps CULVERT_API_KEY as an ordinary API key. Changing or removing the secret revokes the old key, and
 * one that was deleted through the API stays deleted until the secret changes.
 */
export function adoptFirstKey(store: StoreContext): void {
  const token = store.env.CULVERT_API_KEY?.trim();
  const tokenHash = token ? hashToken(token) : "";
  if (tokenHash === (store.setting<string>("first_key_hash") ?? "")) return;
  commit(store, () => {
    const old = store.get(apiKeys, firstKeyId(store) ?? "");
    if (old) deleteRow(store, apiKeys, old, null);
    store.setSetting("first_key_hash", tokenHash);
    if (!token || store.find(apiKeys, tokenHash)) return;
    const id = `${apiKeys.prefix}_${newId()}`;
    const notes = { description: "CULVERT_API_KEY", metadata: "" };
    putRow(store, apiKeys, { id, createdAtMs: Date.now(), ...notes, data: {}, tokenHash }, null);
    store.setSetting("first_key_id", id);
  });
}

function firstKeyId(store: StoreContext): string | undefined {
  return store.setting<string>("first_key_id");
}
