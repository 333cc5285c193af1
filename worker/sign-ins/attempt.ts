import type { Layer } from "../../shared/pipeline/front-door.ts";
import type { Env } from "../platform/env.ts";
import { seal, unseal } from "../platform/sealing.ts";
import type { Proofs } from "./client.ts";

/** One try at signing in. It travels sealed, as `state`, so an anonymous visitor costs no storage. */
export interface Attempt extends Proofs {
  layer: Layer;
  audience: string;
  /** Where the user was going. */
  origin: string;
  target: string;
  redirectUri: string;
  /** The value of a nonce cookie in the browser that began it. */
  browser: string;
  /** Asked for at the login path, so it replaces the browser's sign-in. */
  forced: boolean;
  expiresAtMs: number;
}

/** The provider's answer, on its way from the callback to the endpoint. Sealed, so no site can lift its code. */
export interface HandOff {
  attempt: Attempt;
  answer: [name: string, value: string][];
  expiresAtMs: number;
}

interface Envelope<Value> {
  seal: (env: Env, value: Value) => Promise<string>;
  /** Undefined for any text that we did not seal. */
  open: (env: Env, text: string | null | undefined) => Promise<Value | undefined>;
}

function envelope<Value>(purpose: string): Envelope<Value> {
  return {
    seal: (env, value) => seal(env, purpose, value),
    open: (env, text) => unseal<Value>(env, purpose, text ?? "").catch(() => undefined),
  };
}

export const attempts = envelope<Attempt>("oauth.state.v1");
export const handOffs = envelope<HandOff>("oauth.hand-off.v1");
