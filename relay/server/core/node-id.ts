import { newId } from "../../../shared/id.ts";
import type { RelayConfig } from "../config/schema.ts";

/** The configured name, or a new one at each call. */
export function nodeIdOf({ cluster }: RelayConfig): string {
  return cluster.node_id || cluster.node_id_prefix + newId().slice(-7).toLowerCase();
}
