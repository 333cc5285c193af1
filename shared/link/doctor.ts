import { createHmac } from "node:crypto";

/** One name for every run, so that an edge with ACME orders one certificate for it. */
export const doctorEndpoint = "culvert-doctor";

/** What the edge tells `culvert doctor` about itself. */
export interface EdgeReport {
  version: string;
  nowMs: number;
  url: string;
  onCloudflare: boolean;
  storageKeyMark: string;
  relays: { nodeId: string; url: string; version: string; state: string }[];
}

/** What came of a signed request for `doctorEndpoint`, from the edge to one relay. */
export type ProbeResult =
  | { failure: string }
  | {
      status: number;
      /** Set if the relay itself refused. */
      error?: { code: string; message: string };
      /** Whether the doctor's own service answered. */
      served: boolean;
      /** How far the relay's clock is ahead of the edge's, to about a second. */
      aheadMs?: number;
    };

/** On every reply of the doctor's service. */
export const doctorHeader = "culvert-doctor";

/** Tells whether two parties hold the same storage key, without sending it. */
export function storageKeyMark(storageKey: string): string {
  return createHmac("sha256", storageKey).update("culvert doctor").digest("hex").slice(0, 16);
}
