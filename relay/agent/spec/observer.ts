import type { CulvertError } from "../../../shared/errors/error.ts";
import type { TunnelSpec } from "./spec.ts";

export interface TunnelStatus {
  state: "connecting" | "online" | "unhealthy" | "draining" | "closed" | "failed";
  /** The public URL, once a relay has named one. */
  url?: string;
  /** The relay's node id, or its URL when it gives none. */
  relay?: string;
  /** Why it is connecting again, unhealthy or failed. */
  problem?: CulvertError;
  /** What the relay granted only in part. */
  warning?: CulvertError;
}

/** One request and its reply. All text is as the client or the service sent it, so it is not safe to print. */
export interface ServedRequest {
  method: string;
  target: string;
  /** 499 if the client left before a reply, 502 if the service did. */
  status: number;
  requestHead: string;
  responseHead: string;
  requestBytes: number;
  responseBytes: number;
  durationMs: number;
}

export interface RequestWatcher {
  start?(): void;
  end(exchange: ServedRequest): void;
}

/** What one observer wants to know of one tunnel. */
export interface TunnelWatcher {
  status?(status: TunnelStatus): void;
  /** The service has stopped answering or, with no problem, answers again. */
  service?(problem: CulvertError | undefined): void;
  /** A connection to the service has opened (1) or closed (-1). */
  connection?(change: 1 | -1): void;
  /** While no watcher has this, HTTP is spliced and not parsed. */
  requests?: RequestWatcher;
}

/** The log, the terminal view and the metrics are each one of these. */
export type Observer = (spec: TunnelSpec) => TunnelWatcher;
