import type { RelayConfig } from "../config/schema.ts";

/** Set in the environment of a relay's worker processes. */
export const workerVariable = "CULVERT_RELAY_WORKER";

export type ToWorker =
  { type: "start"; config: RelayConfig } | { type: "drain" } | { type: "metrics"; text: string };

export type FromWorker =
  { type: "loaded" } | { type: "ready"; addresses: Record<string, string> } | { type: "metrics" };
