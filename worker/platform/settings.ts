import { checkEdgeVariables, type Settings } from "../../shared/edge-variables.ts";
import type { Env } from "./env.ts";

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
