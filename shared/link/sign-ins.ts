import type { ErrorBody } from "../errors/error.ts";
import type { User } from "../modules/oauth/identity.ts";
import type { SignInOptions } from "../modules/oauth/sign-in.ts";
import type { Client, Exchange } from "../pipeline/exchange.ts";
import type { Layer } from "../pipeline/front-door.ts";
import type { Answer } from "../pipeline/steps.ts";

/*
 * A relay keeps a copy of the most recently active sign-ins. At `sign-ins/sync` it hears which have changed or
 * been used, and fetches those that it lacks. What the copy cannot settle goes to `sign-ins/decide`.
 */

export type Activity = [id: string, atMs: number];

export interface CopiedSignIn extends User {
  id: string;
  endpoint: string;
  /** Until then, `tokens` is what a service with its own app is given. */
  tokensUntilMs: number;
  /** When the provider last vouched for the user, and under which terms. */
  checkedAtMs: number;
  checkedVersion: string;
  endsAtMs: number;
  activeAtMs: number;
  idleMs: number;
}

/** What has happened at a relay. */
export interface SignInReport {
  activity: Activity[];
  signedOut: string[];
}

export interface SignInQuestion {
  cursor: number;
  /** The `atMs` of the last news. Left out to get a complete list. */
  sinceMs?: number;
  wanted: string[];
}

export interface SignInNews {
  cursor: number;
  atMs: number;
  /** Ended or changed since the relay's cursor; `all` if that is too far back to say. */
  changed: string[] | "all";
  /** New sign-ins are among these. */
  activity: Activity[];
  /** `activity` lists all that a copy should hold. */
  complete: boolean;
  /** Those of the wanted that are live. */
  signIns: CopiedSignIn[];
}

export type SyncRequest = SignInQuestion & { report: SignInReport };

export interface SyncAnswer extends SignInNews {
  /** False if the edge could not store the report. */
  reported: boolean;
  /** Opens session cookies and nothing else. It comes with sign-ins. */
  cookieKey?: string;
}

/** All the headers that signing in reads. */
export const signInHeaders = [
  "accept",
  "cookie",
  "sec-fetch-dest",
  "upgrade",
  "user-agent",
  "x-pico-endpoint",
  "x-piko-endpoint",
];

export interface DecideRequest {
  endpoint: string;
  layer: Layer;
  options: SignInOptions;
  client: Client;
  method: string;
  headers: Record<string, string | null>;
  report?: SignInReport;
}

export interface Decision {
  outcome: Answer | (User & { untilMs: number }) | { error: ErrorBody };
  notes: Exchange["notes"];
}
