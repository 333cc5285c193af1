import type { EdgeSettings } from "./messages.ts";

/*
 * A relay's copy of the catalogue is a map from `KIND KEY` to JSON, cut into parts by the key's hash. The relay
 * says which parts it has, by their digests, and gets those that differ.
 */

/** One more part follows these: the ephemeral TCP addresses, by their owners. */
export const copyParts = 64;

export type CopyPart = Record<string, unknown>;

export interface CopyRequest {
  digests: string[];
}

export interface CopyAnswer {
  revision: number;
  /** Of every part at that revision. Left out if the relay has them all. */
  digests?: string[];
  /** By number, as JSON. Where one answer cannot hold all that differ, the relay asks again. */
  parts: Record<number, string>;
}

/** The entry `edge`: what a front door needs besides the catalogue. */
export interface EdgeFacts {
  settings: EdgeSettings;
  development: boolean;
  /** Those that modules read. */
  variables: Record<`CULVERT_${string}`, string>;
  /** The host name in TCP addresses. */
  tcpHost: string;
  /** Whether the dashboard's traffic figures are kept. */
  trafficFigures: boolean;
}
