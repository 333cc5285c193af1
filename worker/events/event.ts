import { newId } from "../../shared/id.ts";

export const httpEventType = "http_request_complete.v0";
export const tcpEventType = "tcp_connection_closed.v0";

/** Who made a change. */
export interface Actor {
  id: string;
  subject: string;
  source: "API" | "Dashboard" | "Agent" | "System";
  credential: { id: string; uri: string } | null;
}

export interface EventHead {
  id: string;
  type: string;
  atMs: number;
}

/** A deployment is one account. */
const accountId = "ac_culvert";

const ids = { stem: "", next: 0, second: 0 };

/** Drawing random bytes costs more than the rest of a small event, so one draw numbers many. */
export function newEventHead(type: string, atMs: number = Date.now()): EventHead {
  const second = Math.floor(atMs / 1000);
  if (second !== ids.second || ids.next > 999) {
    Object.assign(ids, { stem: `ev_${newId(atMs).slice(0, -3)}`, next: 100, second });
  }
  return { id: `${ids.stem}${ids.next++}`, type, atMs };
}

const lastSecond = { second: Number.NaN, text: "" };

/** `toISOString`, which is slow, once a second. */
export function isoTime(atMs: number): string {
  const second = Math.floor(atMs / 1000);
  if (second !== lastSecond.second) {
    Object.assign(lastSecond, { second, text: new Date(atMs).toISOString().slice(0, -4) });
  }
  return `${lastSecond.text}${String(Math.floor(atMs) % 1000).padStart(3, "0")}Z`;
}

/** An event as it is queued and delivered: one line of JSON. */
export function eventLine(head: EventHead, object: unknown, principal: Actor | null): string {
  return JSON.stringify({
    event_id: head.id,
    event_type: head.type,
    event_timestamp: isoTime(head.atMs),
    account_id: accountId,
    principal,
    object,
  });
}

/** Reads the first three fields of what `eventLine` wrote, without parsing the rest. */
export function headOf(line: string): EventHead {
  const parts = line.split('"', 12);
  return { id: parts[3] ?? "", type: parts[7] ?? "", atMs: Date.parse(parts[11] ?? "") };
}
