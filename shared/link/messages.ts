import type { ErrorBody } from "../errors/error.ts";
import type { Policy } from "../policy/policy.ts";
import type { SessionCommand } from "../tunnel-control.ts";
import type { TunnelRecord } from "../tunnel-record.ts";

/*
 * The link between a relay and the edge: signed JSON calls under `linkPath`, and one WebSocket to each
 * coordinator shard that carries the messages below. Unknown types and fields are ignored.
 */

export const linkPath = "/_culvert/v1/link";

/** The runtime answers these without waking a coordinator. */
export const linkPing = "ping";
export const linkPong = "pong";

/** The answer to the call `settings`. */
export interface EdgeSettings {
  url: string;
  shards: number;
  /** Keys the digests of policies. */
  policyKey: string;
  /** Which relays should keep a copy of the catalogue. An edge of release 0.1.0 offers none. */
  copyFor?: "all" | "front doors";
}

/** How a relay introduces itself, in the query of its WebSocket. */
export interface RelayIdentity {
  nodeId: string;
  /** Where the edge reaches its proxy port. */
  url: string;
  /** Its upstream port, as seen from its own network. */
  upstreamUrl: string;
  version: string;
}

/** Why an upstream gives way to one with another policy. One that is `leaving` never takes another request. */
export type Standing = "leaving" | "silent";

/** What a silent upstream reads when it comes back. */
export const gaveWay = "another upstream took the endpoint while this one was silent";

export interface TunnelReport {
  record: TunnelRecord;
  policy?: Policy;
  inRotation: boolean;
  standing?: Standing;
}

/** The first updates on a link are a snapshot, whose last part has `complete`. */
export interface Update {
  type: "update";
  put: TunnelReport[];
  remove: string[];
  complete?: boolean;
  draining?: boolean;
}

export interface Refusal {
  id: string;
  error: ErrorBody;
}

export type ToCoordinator = Update | { type: "result"; id: string; error?: ErrorBody };

export type FromCoordinator =
  /** Answers each update. The relay sends the next only after it. */
  | { type: "ack"; refused: Refusal[] }
  /** Another policy is wanted for their endpoint: find out whether these tunnels still answer. */
  | { type: "probe"; tunnelIds: string[] }
  /** These tunnels were silent, and have given way to another policy. */
  | { type: "evict"; refused: Refusal[] }
  | { type: "changed"; revision: number }
  | { type: "command"; id: string; tunnelId: string; command: SessionCommand };

/** FNV-1a. Relays and the edge must agree on it, so it never changes. */
export function shardOf(endpoint: string, shards: number): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < endpoint.length; index++) {
    hash = Math.imul(hash ^ endpoint.charCodeAt(index), 0x01000193);
  }
  return (hash >>> 8) % shards;
}
