import { z } from "zod";
import { eventLimits } from "../limits/events.ts";

const text = z.string().max(255);

const connectionSchema = z.object({
  /** Made by the relay, so that a report sent twice gives the same event. */
  id: z.string().regex(/^\w{27}$/),
  endpoint: text,
  clientIp: text,
  serverIp: text,
  serverPort: z.int(),
  serverName: text.optional(),
  startedAtMs: z.int().min(0).max(8e15),
  endedAtMs: z.int().min(0).max(8e15),
  bytesIn: z.int(),
  bytesOut: z.int(),
  ipPolicyDecision: z.enum(["allow", "block"]).optional(),
});

/** A raw connection that has ended, as a relay reports it to the edge. */
export type ConnectionReport = z.infer<typeof connectionSchema>;

export const connectionBatchSchema = z.object({
  connections: z.array(connectionSchema).max(eventLimits.callReports),
  /** Connections that the relay had no room for since its last report. */
  lost: z.int().min(0),
});

/** The edge's answer to every report, an empty one too. */
export interface ConnectionInterest {
  wanted: boolean;
}
