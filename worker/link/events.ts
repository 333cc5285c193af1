import { Hono } from "hono";
import { type ConnectionInterest, connectionBatchSchema } from "../../shared/link/closed-connection.ts";
import { routeTcp } from "../events/delivery/publish.ts";
import { queueOf } from "../events/delivery/queue.ts";
import type { Env } from "../platform/env.ts";
import { eventOperations } from "../resources/events/extension.ts";

/** Signed calls from relays, under /_culvert/v1/link/events. */
export const eventCalls = new Hono<{ Bindings: Env }>();

/** Answers only once the events are queued, so a relay that hears nothing sends them again. */
eventCalls.post("/connections", async (c) => {
  const { connections, lost } = connectionBatchSchema.parse(await c.req.json());
  const rules = await eventOperations.connectionRules(c.env);
  const queued = new Map(rules.flatMap((rule) => rule.destinationIds).map((id) => [id, [] as string[]]));
  for (const connection of connections) routeTcp(rules, connection, (id, line) => queued.get(id)?.push(line));
  const due = [...queued].filter(([, lines]) => lines.length > 0 || lost > 0);
  await Promise.all(due.map(([id, lines]) => queueOf(c.env, id).enqueue(id, "traffic", lines, lost)));
  return c.json({ wanted: rules.length > 0 } satisfies ConnectionInterest);
});
