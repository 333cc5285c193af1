import { z } from "zod";
import { newId } from "../../../shared/id.ts";
import { settingSchema } from "../../inspector/shapes.ts";
import type { Env } from "../../platform/env.ts";
import { isOff } from "../../platform/settings.ts";
import type { StoreContext } from "../../store/context.ts";
import { defineOperations } from "../../store/operations.ts";
import { defineResource } from "../../store/resource.ts";
import type { Caller } from "../../store/resource-operations.ts";
import { commit, putRow } from "../../store/writes.ts";

export const inspectorSettings = defineResource({
  name: "inspector_setting",
  path: "inspector_settings",
  prefix: "ins",
  summary: "Whether an endpoint's requests are captured. Set with PUT /inspector/{endpoint}.",
  verbs: ["list", "get", "delete"],
  create: settingSchema,
  update: z.object({}),
  view: settingSchema,
  build: (setting) => setting,
  show: (setting) => setting,
  key: ({ endpoint }) => endpoint,
});

/** Only on loopback: anywhere else, each name that a stranger made up would get storage of its own. */
export function inspectedByDefault(env: Env): boolean {
  return env.CULVERT_MODE === "dev" && !isOff(env.CULVERT_INSPECT);
}

function isInspected(store: StoreContext, endpoint: string): boolean {
  return store.find(inspectorSettings, endpoint)?.data.enabled ?? inspectedByDefault(store.env);
}

export const inspectorOperations = defineOperations({
  isInspected,

  setInspected(
    store: StoreContext,
    endpoint: string,
    enabled: boolean,
    { principal }: Caller,
  ): Promise<void> {
    return store.exclusive(async () => {
      const fresh = {
        id: `${inspectorSettings.prefix}_${newId()}`,
        createdAtMs: Date.now(),
        description: "",
        metadata: "",
      };
      const record = { ...(store.find(inspectorSettings, endpoint) ?? fresh), data: { endpoint, enabled } };
      commit(store, () => putRow(store, inspectorSettings, record, principal));
    });
  },
});
