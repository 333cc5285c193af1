import { newId } from "../id.ts";
import type { Client, Exchange } from "../pipeline/exchange.ts";
import type { EndpointTally } from "../tally.ts";
import type { ConnectionReport } from "./closed-connection.ts";

/*
 * What a relay's front door tells the edge of the traffic that it decided. An edge of another release reads
 * these shapes, so they only ever gain fields. Ids are the relay's, so that a report sent twice is known as one.
 */

/** What was seen of one body. It fills in as the body passes. */
export interface BodyFacts {
  /** Its declared length, or else the bytes that have passed. */
  bytes: number;
  /** Undefined while it is passing, and when it was not watched. */
  endedAtMs: number | undefined;
  /** It is still passing. */
  open: boolean;
  /** It failed, or its reader left, before its end. */
  cutShort: boolean;
}

/** One request and its reply. Nothing in it is masked yet. */
export interface RequestReport
  extends Pick<Exchange, "endpoint" | "client" | "notes" | "backend" | "startedAtMs"> {
  id: string;
  method: string;
  /** Both are names and values in turn, in Latin-1. */
  requestFields: string[];
  responseFields: string[] | undefined;
  /** 0 when the client left before there was a reply. */
  status: number;
  answeredAtMs: number | undefined;
  request: BodyFacts;
  response: BodyFacts;
  /** For the inspector: the first bytes of each body, in base64. */
  kept?: { request: string; response: string };
}

export interface TallyReport {
  id: string;
  atMs: number;
  tallies: [endpoint: string, tally: EndpointTally][];
}

/** The edge's answer to tallies. */
export interface TallyPace {
  everyMs: number;
}

export interface ReportBatch {
  /** Each in JSON. */
  reports: string[];
  /** Those that the relay had no room for since its last batch. Only captures are counted by endpoint. */
  lost: [endpoint: string, count: number][];
}

export function lostIn({ lost }: ReportBatch): number {
  return lost.reduce((sum, [, count]) => sum + count, 0);
}

export function serverOf({ host, scheme }: Client): { name: string; port: number } {
  const colon = host.lastIndexOf(":");
  if (colon > host.lastIndexOf("]"))
    return { name: host.slice(0, colon).toLowerCase(), port: Number(host.slice(colon + 1)) || 0 };
  return { name: host.toLowerCase(), port: scheme === "https" ? 443 : 80 };
}

/** The report of a raw dial, if an IP rule stopped it. Any other is reported when its connection closes. */
export function blockedDial({
  endpoint,
  client,
  notes,
  startedAtMs,
}: Exchange): ConnectionReport | undefined {
  if (notes["ip_policy.decision"] !== "block") return undefined;
  const server = serverOf(client);
  return {
    id: newId(),
    endpoint: endpoint.slice(0, 255),
    clientIp: client.ip,
    serverIp: "",
    serverPort: server.port,
    serverName: server.name.slice(0, 255),
    startedAtMs,
    endedAtMs: Date.now(),
    bytesIn: 0,
    bytesOut: 0,
    ipPolicyDecision: "block",
  };
}
