import { CulvertError } from "../../../shared/errors/error.ts";
import type { TunnelSpec } from "../spec/spec.ts";

/** All that a provider wants served at one moment. */
export interface Offer {
  /** Undefined while the provider cannot know; what it offered before then stays. */
  specs: TunnelSpec[] | undefined;
  /** Each is logged when it first appears. None holds a secret. */
  problems: string[];
}

export type Publish = (offer: Offer) => void;

/** A source of tunnels that change while the agent runs. It publishes nothing once closed. */
export interface Provider {
  close(): void;
}

/** Why a check refused something. Any other error is a fault of ours, and is thrown on. */
export function reasonOf(error: unknown): string {
  if (error instanceof CulvertError) return error.detail ?? error.message;
  throw error;
}
