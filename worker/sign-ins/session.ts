import type { ErrorBody } from "../../shared/errors/error.ts";
import type { Identity, User } from "../../shared/modules/oauth/identity.ts";
import type { Tokens } from "./providers/provider.ts";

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
export interface Pass extends User {
  verdict: "allowed";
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
