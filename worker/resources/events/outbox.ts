import { eventLimits } from "../../../shared/limits/events.ts";
import { queueOf } from "../../events/delivery/queue.ts";
import type { StoreContext } from "../../store/context.ts";

/**
 * Audit events wait here, written with their change, until their destination's queue has them. A row
 * with no line tells the queue that its destination has changed, and of `lost` events that had no room here.
 */
export const outboxMigration = `
  CREATE TABLE event_outbox (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, destination_id TEXT NOT NULL, line TEXT, lost INTEGER NOT NULL DEFAULT 0
  );
  CREATE INDEX event_outbox_by_destination ON event_outbox (destination_id, seq)`;

const bytesPerCall = 4_000_000;

type Row = { seq: number; line: string | null; lost: number };

export function addToOutbox(store: StoreContext, destinationId: string, line: string | null): void {
  store.sql.exec("INSERT INTO event_outbox (destination_id, line) VALUES (?, ?)", destinationId, line);
  store.wakeAt(Date.now());
}

export function outboxIsFull(store: StoreContext): boolean {
  return (
    store.sql.exec<{ rows: number }>("SELECT COUNT(*) AS rows FROM event_outbox").one().rows >=
    eventLimits.outboxEvents
  );
}

export function countLost(store: StoreContext, destinationId: string, lost: number): void {
  store.sql.exec("INSERT INTO event_outbox (destination_id, lost) VALUES (?, ?)", destinationId, lost);
}

/** Moves rows to their queues, each destination on its own. True if some are left. Rejects if a queue failed. */
export async function flushOutbox(store: StoreContext): Promise<boolean> {
  const waiting = (): { id: string }[] =>
    store.sql.exec<{ id: string }>("SELECT DISTINCT destination_id AS id FROM event_outbox").toArray();
  const results = await Promise.allSettled(waiting().map(({ id }) => flushDestination(store, id)));
  for (const result of results) if (result.status === "rejected") throw result.reason;
  return waiting().length > 0;
}

async function flushDestination(store: StoreContext, id: string): Promise<void> {
  const rows: Row[] = [];
  let bytes = 0;
  for (const row of store.sql.exec<Row>(
    "SELECT seq, line, lost FROM event_outbox WHERE destination_id = ? ORDER BY seq LIMIT 5000",
    id,
  )) {
    rows.push(row);
    bytes += row.line?.length ?? 0;
    if (bytes > bytesPerCall) break;
  }
  const lines = rows.flatMap(({ line }) => line ?? []);
  const lost = rows.reduce((sum, row) => sum + row.lost, 0);
  const queue = queueOf(store.env, id);
  if (lines.length < rows.length) await queue.wake(id);
  if (lines.length > 0 || lost > 0) await queue.enqueue(id, "audit", lines, lost);
  store.sql.exec("DELETE FROM event_outbox WHERE destination_id = ? AND seq <= ?", id, rows.at(-1)?.seq ?? 0);
}
