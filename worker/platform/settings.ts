import { Buffer } from "node:buffer";
import { checkEdgeVariables, type Settings } from "../../shared/edge-variables.ts";
import type { EdgeSettings } from "../../shared/link/messages.ts";
import type { Env } from "./env.ts";
import { deriveKey } from "./sealing.ts";

const checked = new WeakMap<Env, Settings>();

/** Throws EDGE_MISCONFIGURED, so that a worker with no secrets serves nothing. */
export function settingsOf(env: Env): Settings {
  let settings = checked.get(env);
  if (!settings) {
    settings = checkEdgeVariables(env);
    checked.set(env, settings);
  }
  return settings;
}

/** Whether a worker variable turns its feature off. */
export function isOff(setting: string | undefined): boolean {
  return /^\s*(off|false|no|0)\s*$/i.test(setting ?? "");
}

/** What the edge tells a relay of itself. */
export function edgeSettingsOf(env: Env): EdgeSettings {
  const { url, shards } = settingsOf(env);
  const policyKey = Buffer.from(deriveKey(env, "policy-id")).toString("base64url");
  return { url: url.origin, shards, policyKey, copyFor: env.CULVERT_MODE ? "all" : "front doors" };
}
