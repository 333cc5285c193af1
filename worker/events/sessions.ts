import type { TunnelRecord } from "../../shared/tunnel-record.ts";
import { Batcher, withRetries } from "../platform/batcher.ts";
import type { Env } from "../platform/env.ts";
import type { StoreContext } from "../store/context.ts";
import { callTo } from "../store/operations.ts";

export interface SessionChange {
  change: "start" | "stop";
  atMs: number;
  tunnel: TunnelRecord;
}

export type SessionAudit = (store: StoreContext, changes: SessionChange[]) => void;
const auditSessions = callTo<SessionAudit>("auditSessions");

const batchMs = 100;
const changesPerCall = 1000;
const batcher = new Batcher<SessionChange[]>(() => []);

/** Notes an agent's session for the audit log. For Durable Objects: it returns at once and sends in batches. */
export function recordSession(env: Env, change: "start" | "stop", tunnel: TunnelRecord): void {
  const batch = batcher.open(undefined, batchMs, async (changes) => {
    for (let from = 0; from < changes.length; from += changesPerCall) {
      const part = changes.slice(from, from + changesPerCall);
      await withRetries(() => auditSessions(env, part));
    }
  });
  batch.push({ change, atMs: change === "start" ? tunnel.startedAtMs : Date.now(), tunnel });
}
