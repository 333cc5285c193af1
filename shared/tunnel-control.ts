import type { Protocol } from "./endpoint.ts";
import type { ErrorBody } from "./errors/error.ts";

/*
 * Once both ends have sent `extensionHeader`, a tunnel's WebSocket also carries these JSON text messages;
 * binary messages stay yamux. Unknown types and fields are ignored, so either end may be newer.
 *
 * On a shared connection, each also has `channel`: the number of the tunnel that it is about.
 *
 * Our agent acknowledges a stream only after it has reached its service. A reset before the
 * acknowledgement therefore means that no service saw a byte of it.
 */

export type SessionCommand = "stop" | "restart" | "update";

/** The agent's first message. The relay sends it no traffic before `welcome`. */
export interface Hello {
  type: "hello";
  /** Read only for the later channels of a shared connection. The first one's is in the URL. */
  endpoint?: string;
  protocol: Exclude<Protocol, "any">;
  /** Checked by the relay against the policy schema. */
  policy?: unknown;
  /** Asks for a public TCP address: a reserved `host:port`, or `any`. */
  remoteAddr?: string;
  /** For `tls`: whether the relay ends TLS or passes it through. */
  tlsTermination?: "relay" | "upstream";
  /** False to start out of rotation. */
  healthy?: boolean;
  /** The wait for response headers that it asks for. */
  timeoutMs?: number;
  /** The agent answers 504 by itself when `timeoutMs` has passed. */
  timesOut?: boolean;
  agent: AgentInfo;
}

export interface AgentInfo {
  version: string;
  os: string;
  /** The service's address, for display. */
  forwardsTo?: string;
  metadata?: string;
}

export type AgentMessage =
  | Hello
  | { type: "health"; healthy: boolean }
  /** Answers a `command`; `error` says why the agent will not do it. */
  | { type: "result"; id: number; error?: string };

export type RelayMessage =
  /** The endpoint is reachable now, at `url` if the relay knows one. `timeoutMs` is the relay's wait, if it has an end. */
  | { type: "welcome"; tunnelId: string; endpoint: string; nodeId: string; url?: string; timeoutMs?: number }
  /** The relay refuses or ends the tunnel. The agent tries again only on Piko's retryable statuses. */
  | { type: "refused"; error: ErrorBody }
  /** Open a new tunnel, then send GoAway on this one. */
  | { type: "move" }
  | { type: "command"; id: number; command: SessionCommand };
