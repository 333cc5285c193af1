import { DurableObject } from "cloudflare:workers";
import { BoundedMap } from "../../shared/cache/bounded-map.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { oauthErrors } from "../../shared/errors/oauth.ts";
import { newId } from "../../shared/id.ts";
import { oauthLimits } from "../../shared/limits/oauth.ts";
import type {
  Activity,
  CopiedSignIn,
  SignInNews,
  SignInQuestion,
  SignInReport,
} from "../../shared/link/sign-ins.ts";
import { admits } from "../../shared/modules/oauth/identity.ts";
import { checkIntervalMs, lifetimesOf, type Terms } from "../../shared/modules/oauth/terms.ts";
import type { Env } from "../platform/env.ts";
import { migrate } from "../platform/migrate.ts";
import { objectNamed } from "../platform/objects.ts";
import { unseal } from "../platform/sealing.ts";
import type { Page } from "../store/context.ts";
import { sealToKeep } from "../store/storage-key.ts";
import { OAuthClient } from "./client.ts";
import { Ledger } from "./ledger.ts";
import { appOf } from "./providers/app.ts";
import { refused } from "./providers/backchannel.ts";
import type { Changes, Grant, Verdict } from "./session.ts";
import { type BackupRow, expiryOf, migrations, type SessionRow, type UserRow, type Visit } from "./tables.ts";

const grantPurpose = "oauth.grant.v1";
const sweepIntervalMs = 21_600_000;
const signInsBetweenSweeps = 1_000;
/** How long a service goes without a token before a provider that was down is asked again. */
const renewalRetryMs = 10_000;
const ended = { verdict: "ended" } as const;

/** Every app user and sign-in. It alone spends refresh tokens, so that none is spent twice. */
export class SignIns extends DurableObject<Env> {
  readonly #ledger: Ledger;
  readonly #judging = new Map<string, Promise<Verdict>>();
  /** The latest activity, for relays, with when it was stored. No index finds it in the table. */
  readonly #activity = new BoundedMap<string, { atMs: number; storedAtMs: number }>(
    oauthLimits.copiedSessions,
  );
  #signInsSinceSweep = 0;

  constructor(state: DurableObjectState, env: Env) {
    super(state, env);
    migrate(state.storage, migrations);
    this.#ledger = new Ledger(state.storage.sql);
  }

  /** Stores the sign-in of a user whom `terms` admit, and gives its id. */
  async create(
    provider: { name: string; url: string },
    grant: Grant,
    terms: Terms,
    visit: Visit,
  ): Promise<string> {
    const sealed_grant = await sealToKeep(this.env, grantPurpose, grant);
    const nowMs = Date.now();
    const { idleMs, lifeMs } = lifetimesOf(terms.options);
    const id = `as_${newId(nowMs)}`;
    const user_id = this.#ledger.recordLogin(provider, grant.identity, nowMs);
    const times = { created_ms: nowMs, active_ms: nowMs, idle_ms: idleMs, life_ms: lifeMs };
    this.#ledger.addSession({ id, user_id, ...visit, ...times, sealed_grant });
    this.recordActivity(id, nowMs);
    if (++this.#signInsSinceSweep >= signInsBetweenSweeps) await this.alarm();
    else await this.#scheduleSweep();
    return id;
  }

  /** Judges a sign-in for one request. `seenAtMs` is the last activity that the caller knows of. */
  async judge(id: string, terms: Terms, seenAtMs: number): Promise<Verdict> {
    for (let running = this.#judging.get(id); running; running = this.#judging.get(id)) {
      const outcome = await running;
      if (outcome.verdict === "failed" || outcome.verdict === "denied") return outcome;
    }
    const verdict = this.#judgeAlone(id, terms, seenAtMs).finally(() => this.#judging.delete(id));
    this.#judging.set(id, verdict);
    return verdict;
  }

  /** False if there are sign-ins, and neither the storage key nor `previousKey` opens any of the newest. */
  async keyFits(previousKey: string | undefined): Promise<boolean> {
    const keys = { ...this.env, CULVERT_STORAGE_PREVIOUS_KEY: previousKey };
    const newest = this.sessions({ limit: 100 });
    const tries = await Promise.allSettled(newest.map((row) => unseal(keys, grantPurpose, row.sealed_grant)));
    return newest.length === 0 || tries.some(({ status }) => status === "fulfilled");
  }

  recordActivity(id: string, atMs: number): void {
    this.#ledger.recordActivity(id, atMs);
    if (atMs > (this.#activity.peek(id)?.atMs ?? 0)) this.#activity.set(id, { atMs, storedAtMs: Date.now() });
  }

  takeReport({ activity, signedOut }: SignInReport): void {
    for (const [id, atMs] of activity) this.recordActivity(id, Math.min(atMs, Date.now()));
    for (const id of signedOut) this.#ledger.deleteSession(id);
  }

  /** For a relay's copy. Every sign-in has its tokens, which the caller must withhold where due. */
  async news({ cursor: known, sinceMs, wanted }: SignInQuestion): Promise<SignInNews> {
    // All is read before the first wait, so that it is all of one cursor.
    const atMs = Date.now();
    const { cursor, sessionIds: changed } = this.#ledger.changesAfter(known);
    const complete = sinceMs === undefined || changed === "all";
    const activity = complete
      ? this.#ledger.mostActive(oauthLimits.copiedSessions, atMs)
      : [...this.#activity].flatMap(([id, last]): Activity[] =>
          last.storedAtMs >= sinceMs ? [[id, last.atMs]] : [],
        );
    const rows = wanted.slice(0, oauthLimits.copyBatchSessions).flatMap((id) => this.session(id) ?? []);
    const signIns = await Promise.all(rows.map((row) => this.#copyOf(row).catch(() => [])));
    return { cursor, atMs, changed, complete, activity, signIns: signIns.flat() };
  }

  changesAfter(cursor: number): Changes {
    return this.#ledger.changesAfter(cursor);
  }

  users(page: Page): UserRow[] {
    return this.#ledger.users(page);
  }

  sessions(page: Page): SessionRow[] {
    return this.#ledger.sessions(page, Date.now());
  }

  user(id: string): UserRow | undefined {
    return this.#ledger.user(id);
  }

  session(id: string): SessionRow | undefined {
    const session = this.#ledger.session(id);
    return session && expiryOf(session) > Date.now() ? session : undefined;
  }

  deleteUser(id: string): boolean {
    return this.#ledger.deleteUser(id);
  }

  deleteSession(id: string): boolean {
    return this.#ledger.deleteSession(id);
  }

  async restore(rows: BackupRow[]): Promise<void> {
    this.ctx.storage.transactionSync(() => {
      for (const row of rows) this.#ledger.restore(row);
    });
    for (const { table, row } of rows) if (table === "sessions") this.recordActivity(row.id, row.active_ms);
    await this.#scheduleSweep();
  }

  override async alarm(): Promise<void> {
    this.#signInsSinceSweep = 0;
    if (this.#ledger.sweep(Date.now())) await this.ctx.storage.setAlarm(Date.now() + sweepIntervalMs);
  }

  async #copyOf(session: SessionRow): Promise<CopiedSignIn> {
    const { identity, tokens, checkedAtMs, checkedVersion } = await unseal<Grant>(
      this.env,
      grantPurpose,
      session.sealed_grant,
    );
    const endsAtMs = session.created_ms + session.life_ms;
    return {
      id: session.id,
      endpoint: session.endpoint,
      identity,
      tokens: { access: tokens.access, refresh: tokens.refresh },
      tokensUntilMs: tokens.staleAtMs ?? endsAtMs,
      checkedAtMs,
      checkedVersion,
      endsAtMs,
      activeAtMs: session.active_ms,
      idleMs: session.idle_ms,
    };
  }

  async #scheduleSweep(): Promise<void> {
    const { storage } = this.ctx;
    if ((await storage.getAlarm()) === null) await storage.setAlarm(Date.now() + sweepIntervalMs);
  }

  async #judgeAlone(id: string, terms: Terms, seenAtMs: number): Promise<Verdict> {
    const nowMs = Date.now();
    const session = this.#ledger.session(id);
    if (!session) return ended;
    const { idleMs, lifeMs } = lifetimesOf(terms.options);
    const seen = { ...session, active_ms: Math.max(session.active_ms, seenAtMs) };
    // Both the old terms and the new must hold: a looser policy revives nothing.
    const live = nowMs < Math.min(expiryOf(seen), expiryOf({ ...seen, idle_ms: idleMs, life_ms: lifeMs }));
    // A grant restored under another storage key cannot be opened.
    const grant =
      live && (await unseal<Grant>(this.env, grantPurpose, session.sealed_grant).catch(() => false as const));
    if (!grant) return this.#end(id, ended);

    const intervalMs = checkIntervalMs(terms.options);
    const checkDue = grant.checkedVersion !== terms.version || nowMs >= grant.checkedAtMs + intervalMs;
    const shared = !appOf(this.env, terms.options).managed;
    let retryAtMs = Infinity;
    try {
      if (checkDue || (shared && grant.tokens.refresh && isStale(grant))) {
        await this.#consultProvider(session, grant, terms, checkDue);
      }
    } catch (error) {
      if (!(error instanceof CulvertError)) throw error;
      if (error.kind === oauthErrors.SIGN_IN_REFUSED) return this.#end(id, ended);
      if (checkDue) return { verdict: "failed", error: error.toJSON() };
      retryAtMs = Date.now() + renewalRetryMs;
    }

    const { identity, tokens, checkedAtMs } = grant;
    if (!admits(terms.options, identity)) return this.#end(id, { verdict: "denied", identity });
    if (!this.#ledger.session(id)) return ended;
    this.recordActivity(id, nowMs);
    const usable = shared && !isStale(grant);
    const tokensUntilMs = usable ? (tokens.staleAtMs ?? Infinity) : retryAtMs;
    return {
      verdict: "allowed",
      identity,
      tokens: usable ? { access: tokens.access, refresh: tokens.refresh } : undefined,
      untilMs: Math.min(session.created_ms + lifeMs, checkedAtMs + intervalMs, tokensUntilMs),
      cursor: this.#ledger.cursor(),
    };
  }

  /** Renews the tokens in `grant` and, if `check` is set, its identity. */
  async #consultProvider(session: SessionRow, grant: Grant, terms: Terms, check: boolean): Promise<void> {
    const client = await OAuthClient.for(this.env, terms.options);
    const { idleMs, lifeMs } = lifetimesOf(terms.options);
    const save = async (): Promise<void> =>
      this.#ledger.updateSession(session.id, await sealToKeep(this.env, grantPurpose, grant), idleMs, lifeMs);

    if (client.scopes.some((scope) => !grant.scopes.includes(scope))) throw refused("more scopes are needed");
    const { refresh } = grant.tokens;
    if (refresh) {
      grant.tokens = await client.refresh({ ...grant.tokens, refresh });
      // The old refresh token may be spent, so the new one is stored before anything else can fail.
      await save();
    } else if (isStale(grant) || client.provider.profileNeedsRefresh) throw refused("the grant has expired");
    if (!check) return;

    const identity = await client.identify(grant.tokens);
    if (identity.id !== grant.identity.id) throw refused("it named another user");
    Object.assign(grant, { identity, checkedAtMs: Date.now(), checkedVersion: terms.version });
    await save();
    this.#ledger.recordProfile(session.user_id, identity);
  }

  #end(id: string, verdict: Verdict): Verdict {
    this.#ledger.deleteSession(id);
    return verdict;
  }
}

function isStale({ tokens }: Grant): boolean {
  return Date.now() >= (tokens.staleAtMs ?? Infinity);
}

export function signInsOf(env: Env): DurableObjectStub<SignIns> {
  return objectNamed(env, "SIGN_INS", "sign-ins");
}
