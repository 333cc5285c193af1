import { Buffer } from "node:buffer";
import { eventLimits } from "../../../shared/limits/events.ts";
import { headOf } from "../event.ts";
import type { Drops, Progress } from "./batches.ts";

/** Events are stored many to a row, since Cloudflare bills by the row written. */
export const backlogMigrations = [
  `CREATE TABLE chunks (seq INTEGER PRIMARY KEY AUTOINCREMENT, lines TEXT NOT NULL);
   CREATE TABLE state (id INTEGER PRIMARY KEY CHECK (id = 1), json TEXT NOT NULL)`,
];

/** Half of the largest row that Cloudflare stores. What is left of a window goes back as one row. */
const windowBytes = 1_000_000;

export interface BacklogState {
  destinationId: string;
  queued: number;
  queuedBytes: number;
  delivered: number;
  dropped: Drops;
  lastDeliveredAtMs?: number;
  lastError?: { atMs: number; message: string };
  /** Attempts in a row that delivered nothing. */
  failures: number;
  retryAtMs: number;
}

/** The oldest events. They stay stored until `settle`. */
export interface Window {
  lastSeq: number;
  lines: string[];
}

function sizeOf(lines: string[]): number {
  return Buffer.byteLength(lines.join("")) + lines.length;
}

/** One destination's stored events and counts. Every change is one transaction. */
export class Backlog {
  readonly #storage: DurableObjectStorage;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
  }

  get state(): BacklogState {
    const [row] = this.#storage.sql.exec<{ json: string }>("SELECT json FROM state").toArray();
    if (row) return JSON.parse(row.json) as BacklogState;
    return {
      destinationId: "",
      queued: 0,
      queuedBytes: 0,
      delivered: 0,
      dropped: {},
      failures: 0,
      retryAtMs: 0,
    };
  }

  update(change: (state: BacklogState) => void): BacklogState {
    return this.#storage.transactionSync(() => {
      const { state } = this;
      change(state);
      this.#storage.sql.exec("INSERT OR REPLACE INTO state VALUES (1, ?)", JSON.stringify(state));
      return state;
    });
  }

  /** Stores what fits under `capacityBytes` and counts the rest, along with `lost` events that never got here. */
  append(destinationId: string, lines: string[], capacityBytes: number, lost: number): BacklogState {
    return this.update((state) => {
      state.destinationId = destinationId;
      const dropped = { overload: lost, too_large: 0, queue_full: 0 };
      let chunk: string[] = [];
      let chunkBytes = 0;
      const write = (): void => {
        if (chunk.length > 0)
          this.#storage.sql.exec("INSERT INTO chunks (lines) VALUES (?)", chunk.join("\n"));
        chunk = [];
        chunkBytes = 0;
      };
      for (const line of lines) {
        const bytes = Buffer.byteLength(line) + 1;
        if (bytes > eventLimits.eventBytes) dropped.too_large++;
        else if (state.queuedBytes + bytes > capacityBytes) dropped.queue_full++;
        else {
          if (chunkBytes + bytes > windowBytes) write();
          chunk.push(line);
          chunkBytes += bytes;
          state.queued++;
          state.queuedBytes += bytes;
        }
      }
      write();
      addDrops(state, dropped);
    });
  }

  oldest(): Window | undefined {
    const parts: string[] = [];
    let lastSeq = 0;
    for (let bytes = 0, chunk = this.#after(0); chunk; chunk = this.#after(lastSeq)) {
      bytes += Buffer.byteLength(chunk.lines) + 1;
      if (bytes > windowBytes && parts.length > 0) break;
      parts.push(chunk.lines);
      lastSeq = chunk.seq;
    }
    return parts.length > 0 ? { lastSeq, lines: parts.join("\n").split("\n") } : undefined;
  }

  oldestAtMs(): number | undefined {
    const chunk = this.#after(0);
    return chunk && headOf(chunk.lines).atMs;
  }

  /** Replaces a window by what remains of it. */
  settle(window: Window, progress: Progress, retryAtMs: (failures: number) => number): BacklogState {
    const { remaining, delivered, error } = progress;
    return this.update((state) => {
      if (remaining.length < window.lines.length) {
        const { sql } = this.#storage;
        sql.exec("DELETE FROM chunks WHERE seq <= ?", window.lastSeq);
        if (remaining.length > 0)
          sql.exec("INSERT INTO chunks VALUES (?, ?)", window.lastSeq, remaining.join("\n"));
        state.queued -= window.lines.length - remaining.length;
        state.queuedBytes -= sizeOf(window.lines) - sizeOf(remaining);
      }
      state.delivered += delivered;
      addDrops(state, progress.dropped);
      if (delivered > 0) state.lastDeliveredAtMs = Date.now();
      if (error) state.lastError = { atMs: Date.now(), message: error };
      state.failures = remaining.length > 0 && delivered === 0 ? state.failures + 1 : 0;
      state.retryAtMs = remaining.length > 0 ? retryAtMs(state.failures) : 0;
    });
  }

  #after(seq: number): { seq: number; lines: string } | undefined {
    const query = "SELECT seq, lines FROM chunks WHERE seq > ? ORDER BY seq LIMIT 1";
    return this.#storage.sql.exec<{ seq: number; lines: string }>(query, seq).toArray()[0];
  }
}

function addDrops(state: BacklogState, drops: Drops): void {
  for (const [reason, count] of Object.entries(drops) as [keyof Drops, number][]) {
    if (count > 0) state.dropped[reason] = (state.dropped[reason] ?? 0) + count;
  }
}
