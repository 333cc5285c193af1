import { BoundedMap } from "../../../shared/cache/bounded-map.ts";
import type { TrafficRule } from "../../../shared/catalogue/catalogue.ts";
import { eventLimits } from "../../../shared/limits/events.ts";
import type { ConnectionReport } from "../../../shared/link/closed-connection.ts";
import { Batcher, withRetries } from "../../platform/batcher.ts";
import type { Background, Env, Invocation } from "../../platform/env.ts";
import { type EventHead, eventLine, httpEventType, isoTime, newEventHead, tcpEventType } from "../event.ts";
import { type FieldTable, type FieldType, projection, type Tree } from "../fields.ts";
import { compileFilter } from "../filter.ts";
import type { Observed } from "../observed.ts";
import { httpFields, tcpFields } from "../traffic-fields.ts";
import { queueOf } from "./queue.ts";

interface Compiled<Facts> {
  matches: ((facts: Facts) => boolean) | undefined;
  object: (facts: Facts) => Tree;
}

/** Gives each destination the line of every rule that matches. */
export type Router<Facts> = (
  rules: TrafficRule[],
  facts: Facts,
  emit: (destinationId: string, line: string) => void,
) => void;

function jsonValue(type: FieldType, value: unknown): unknown {
  return type === "timestamp" && value !== undefined ? isoTime(value as number) : value;
}

function router<Facts>(table: FieldTable<Facts>, headFor: (facts: Facts) => EventHead): Router<Facts> {
  // Each endpoint's site has its own copy of the rules, renewed every few seconds: compile by their text.
  const byRule = new WeakMap<TrafficRule, Compiled<Facts>>();
  const byText = new BoundedMap<string, Compiled<Facts>>(2 * eventLimits.subscriptions);
  const compile = (rule: TrafficRule): Compiled<Facts> => {
    const text = `${rule.fields} ${rule.filter}`;

    const compiled = byText.get(text) ?? {
      matches: rule.filter ? compileFilter(table, rule.filter) : undefined,
      object: projection(table, rule.fields.length > 0 ? rule.fields : Object.keys(table), jsonValue),
    };
    byText.set(text, compiled);
    byRule.set(rule, compiled);
    return compiled;
  };
  return (rules, facts, emit) => {
    let head: EventHead | undefined;
    for (const rule of rules) {
      const { matches, object } = byRule.get(rule) ?? compile(rule);
      if (matches && !matches(facts)) continue;
      head ??= headFor(facts);
      const line = eventLine(head, object(facts), null);
      for (const destinationId of rule.destinationIds) emit(destinationId, line);
    }
  };
}

export const routeHttp = router(httpFields, ({ id, response: { endedAtMs = Date.now() } }) =>
  id ? { id: `ev_${id}`, type: httpEventType, atMs: endedAtMs } : newEventHead(httpEventType),
);
export const routeTcp = router(tcpFields, ({ id, endedAtMs }) => ({
  id: `ev_${id}`,
  type: tcpEventType,
  atMs: endedAtMs,
}));

interface Batch {
  lines: string[];
  bytes: number;
}

/** One destination's traffic events in this isolate. */
interface Holder {
  batcher: Batcher<Batch>;
  /** Dropped here, and not yet counted by the queue. */
  lost: number;
}

const holders = new Map<string, Holder>();

function holderOf(destinationId: string): Holder {
  let holder = holders.get(destinationId);
  if (!holder) {
    holder = { batcher: new Batcher<Batch>(() => ({ lines: [], bytes: 0 })), lost: 0 };
    holders.set(destinationId, holder);
  }
  return holder;
}

function hold(env: Env, context: Background, destinationId: string, line: string): void {
  const holder = holderOf(destinationId);
  const batch = holder.batcher.open(context, eventLimits.batchMs, async ({ lines }) => {
    const { lost } = holder;
    holder.lost = 0;
    try {
      await withRetries(() => queueOf(env, destinationId).enqueue(destinationId, "traffic", lines, lost));
    } catch (error) {
      holder.lost += lost + lines.length;
      throw error;
    }
  });
  const shareBytes = eventLimits.allBatchesBytes / Math.min(holders.size, eventLimits.destinations);
  const roomBytes = Math.min(eventLimits.batchBytes, shareBytes);
  if (holder.batcher.held(({ bytes }) => bytes) + line.length > roomBytes) holder.lost++;
  else {
    batch.bytes += line.length;
    batch.lines.push(line);
  }
}

export function publishRequest({ env, context }: Invocation, rules: TrafficRule[], observed: Observed): void {
  routeHttp(rules, observed, (destinationId, line) => hold(env, context, destinationId, line));
}

export function publishConnection(
  { env, context }: Invocation,
  rules: TrafficRule[],
  connection: ConnectionReport,
): void {
  routeTcp(rules, connection, (destinationId, line) => hold(env, context, destinationId, line));
}
