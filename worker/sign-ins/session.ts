import type { ErrorBody } from "../../shared/errors/error.ts";
import { oauthLimits } from "../../shared/limits/oauth.ts";
import type { SignInOptions } from "../../shared/modules/oauth/sign-in.ts";
import type { Identity } from "./providers/identity.ts";
import type { Tokens } from "./providers/provider.ts";

/** The policy that a sign-in is judged by. */
export interface Terms {
  options: SignInOptions;
  /** Changes whenever the options do. */
  version: string;
}

/** The secret part of a stored sign-in. */
export interface Grant {
  identity: Identity;
  tokens: Tokens;
  scopes: string[];
  /** When the provider last vouched for the user, and under which terms. */
  checkedAtMs: number;
  checkedVersion: string;
}

/** A sign-in that stands, as far as an isolate needs to know it. */
export interface Pass {
  verdict: "allowed";
  identity: Identity;
  /** Present only if the service may have them. */
  tokens?: Pick<Tokens, "access" | "refresh">;
  /** When it must be judged again, however active the user is. */
  untilMs: number;
  /** The last change to any sign-in that this answer takes into account. */
  cursor: number;
}

export type Verdict =
  | Pass
  | { verdict: "ended" }
  | { verdict: "denied"; identity: Identity }
  | { verdict: "failed"; error: ErrorBody };

/** The sign-ins that ended or changed after a cursor; `all` if that is too far back to say. */
export interface Changes {
  cursor: number;
  sessionIds: string[] | "all";
}

/** The longest that a browser keeps a cookie: 400 days. */
const longestLifeMs = 34_560_000_000;

export function lifetimesOf(options: SignInOptions): { idleMs: number; lifeMs: number } {
  return {
    idleMs: Math.min((options.inactivity_timeout || Infinity) * 1000, oauthLimits.retentionMs),
    lifeMs: Math.min((options.maximum_duration || Infinity) * 1000, longestLifeMs),
  };
}

/** How long the provider's word on a user is good for. Twitch requires a check every hour. */
export function checkIntervalMs(options: SignInOptions): number {
  const longestMs = "provider" in options && options.provider === "twitch" ? 3_600_000 : Infinity;
  return Math.min((options.auth_check_interval || Infinity) * 1000, longestMs);
}
