import { BoundedMap } from "../../shared/cache/bounded-map.ts";
import { oauthLimits } from "../../shared/limits/oauth.ts";
import type { Caller, Gate, Ticket } from "../../shared/modules/oauth/gate.ts";
import { identityHeaders } from "../../shared/modules/oauth/identity.ts";
import { lifetimesOf } from "../../shared/modules/oauth/terms.ts";
import type { Env, Invocation } from "../platform/env.ts";
import { seal, unseal } from "../platform/sealing.ts";
import type { Pass, Verdict } from "./session.ts";
import { signInsOf } from "./sign-ins.ts";

export const cookiePurpose = "oauth.cookie.v1";
/** Early enough that a busy isolate hears of changes in the background, and no request waits. */
const pollIntervalMs = oauthLimits.revocationDelayMs / 2;

/** A request at a gate, at whichever front door it came in. */
export type Visitor = Caller & Invocation;

export interface Admission extends Pass, Ticket {
  headers: ReturnType<typeof identityHeaders>;
  termsVersion: string;
  idleMs: number;
  judgedAtMs: number;
  seenAtMs: number;
  reportedAtMs: number;
}

/** By cookie value. Plain data only, as requests may not share I/O. */
const admissions = new BoundedMap<string, Admission>(oauthLimits.cachedSessions);
/** `admissions` reflects every change up to `cursor`, which was the newest at `heardAtMs`. */
const feed = { cursor: 0, heardAtMs: 0, askedAtMs: 0 };

export function sealTicket(env: Env, ticket: Ticket): Promise<string> {
  return seal(env, cookiePurpose, ticket);
}

function openTicket(env: Env, cookie: string): Promise<Ticket | undefined> {
  return unseal<Ticket>(env, cookiePurpose, cookie).catch(() => undefined);
}

/** One call covers every sign-in that the isolate holds. */
async function hearChanges(env: Env): Promise<void> {
  const askedAtMs = Date.now();
  feed.askedAtMs = askedAtMs;
  const { cursor, sessionIds } = await signInsOf(env).changesAfter(feed.cursor);
  if (sessionIds === "all") admissions.clear();
  else if (sessionIds.length > 0) {
    const changed = new Set(sessionIds);
    for (const [cookie, admission] of admissions) {
      // Kept, though void, for the activity that it has yet to report.
      if (changed.has(admission.id) && admission.cursor < cursor) admission.untilMs = 0;
      if (Date.now() - admission.seenAtMs > admission.idleMs) admissions.delete(cookie);
    }
  }
  feed.cursor = sessionIds === "all" ? cursor : Math.max(feed.cursor, cursor);
  feed.heardAtMs = Math.max(feed.heardAtMs, askedAtMs);
}

/** The usual case: no waiting, no decryption. */
export function recall(exchange: Visitor, gate: Gate, cookie: string): Admission | undefined {
  const known = admissions.get(cookie);
  if (known?.audience !== gate.audience[exchange.client.scheme]) return undefined;
  const nowMs = Date.now();
  const ageMs = nowMs - Math.max(known.judgedAtMs, feed.heardAtMs);
  if (ageMs >= oauthLimits.revocationDelayMs || known.termsVersion !== gate.terms.version) return undefined;
  if (nowMs >= known.untilMs || nowMs - known.seenAtMs >= known.idleMs) return undefined;

  const { env, context } = exchange;
  if (nowMs - feed.askedAtMs >= pollIntervalMs) context.waitUntil(hearChanges(env));
  known.seenAtMs = nowMs;
  if (nowMs - known.reportedAtMs >= Math.min(oauthLimits.activityIntervalMs, known.idleMs / 10)) {
    known.reportedAtMs = nowMs;
    context.waitUntil(signInsOf(env).recordActivity(known.id, nowMs));
  }
  return known;
}

/** Asks the Durable Object, unless the cookie is not ours or is for another audience. */
export async function judge(
  exchange: Visitor,
  gate: Gate,
  cookie: string,
): Promise<Admission | Exclude<Verdict, Pass>> {
  const { env, client } = exchange;
  const known = admissions.get(cookie);
  const ticket = known ?? (await openTicket(env, cookie));
  if (ticket?.audience !== gate.audience[client.scheme]) return { verdict: "ended" };

  if (known && Date.now() - feed.heardAtMs >= oauthLimits.revocationDelayMs) {
    await hearChanges(env);
    const confirmed = recall(exchange, gate, cookie);
    if (confirmed) return confirmed;
  }
  const nowMs = Date.now();
  const verdict: Verdict = await signInsOf(env).judge(ticket.id, gate.terms, known?.seenAtMs ?? 0);
  admissions.delete(cookie);
  if (verdict.verdict !== "allowed") return verdict;

  const admission: Admission = {
    ...verdict,
    id: ticket.id,
    audience: ticket.audience,
    headers: identityHeaders(verdict),
    termsVersion: gate.terms.version,
    idleMs: lifetimesOf(gate.terms.options).idleMs,
    judgedAtMs: nowMs,
    seenAtMs: nowMs,
    reportedAtMs: nowMs,
  };
  // An answer overtaken by the feed may have missed its own revocation, which the feed will not repeat.
  if (verdict.cursor >= feed.cursor) admissions.set(cookie, admission);

  return admission;
}

/** Ends the sign-in behind a cookie: here at once, elsewhere as soon as the feed is heard. */
export async function endSession(env: Env, cookie: string): Promise<void> {
  const ticket = await openTicket(env, cookie);
  if (ticket) await signInsOf(env).deleteSession(ticket.id);
  admissions.delete(cookie);
}
