import { oauthLimits } from "../../limits/oauth.ts";
import type { SignInOptions } from "./sign-in.ts";

/** The policy that a sign-in is judged by. */
export interface Terms {
  options: SignInOptions;
  /** Changes whenever the options do. */
  version: string;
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
