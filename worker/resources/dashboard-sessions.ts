import { dashboardLimits } from "../../shared/limits/dashboard.ts";
import type { StoreContext } from "../store/context.ts";
import { defineOperations } from "../store/operations.ts";

/*
 * The sign-ins that are open, by the digest of their proof. A list of those that have ended could not be
 * bounded safely, and would let them in again after a restore.
 */

export function hasSession(store: StoreContext, proofHash: string): boolean {
  const query = "SELECT 1 FROM dashboard_sessions WHERE proof_hash = ?";
  return store.sql.exec(query, proofHash).toArray().length > 0;
}

export const sessionOperations = defineOperations(
  {
    openSession({ sql }: StoreContext, proofHash: string, apiKeyId: string, expiresAtMs: number): void {
      sql.exec(
        `DELETE FROM dashboard_sessions WHERE expires_ms <= ? OR proof_hash IN (
         SELECT proof_hash FROM dashboard_sessions WHERE api_key_id = ? ORDER BY expires_ms DESC LIMIT -1 OFFSET ?
       )`,
        Date.now(),
        apiKeyId,
        dashboardLimits.sessionsPerKey - 1,
      );
      sql.exec("INSERT INTO dashboard_sessions VALUES (?, ?, ?)", proofHash, apiKeyId, expiresAtMs);
    },

    closeSession({ sql }: StoreContext, proofHash: string): void {
      sql.exec("DELETE FROM dashboard_sessions WHERE proof_hash = ?", proofHash);
    },
  },
  ["openSession", "closeSession"],
);
