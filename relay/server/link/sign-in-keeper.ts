import { rm } from "node:fs/promises";
import type { Logger } from "pino";
import { BoundedMap } from "../../../shared/cache/bounded-map.ts";
import { edgeLimits } from "../../../shared/limits/edge.ts";
import { oauthLimits } from "../../../shared/limits/oauth.ts";
import type { EdgeSettings } from "../../../shared/link/messages.ts";
import type { CopiedSignIn, SignInReport, SyncAnswer, SyncRequest } from "../../../shared/link/sign-ins.ts";
import type { Ticket } from "../../../shared/modules/oauth/gate.ts";
import { openWith } from "../../../shared/sealing.ts";
import { edgeSecrets, type RelayConfig } from "../config/schema.ts";
import type { EdgeLink, SignInHolder } from "../core/context.ts";
import { Rounds } from "../core/rounds.ts";
import { Sealer } from "../core/sealed.ts";
import { copyPath, isFrontDoor } from "./copy-keeper.ts";

/** The file, once opened. */
interface Saved {
  format: 1;
  edgeUrl: string;
  confirmedAtMs: number;
  cursor: number;
  cookieKey: string | undefined;
  signIns: Held[];
  unreported: SignInReport;
}

interface Held extends CopiedSignIn {
  /** The last activity that the edge has, or is about to be told. */
  reportedAtMs?: number;
}

type Edge = Pick<EdgeLink, "call" | "onChange"> & { settings?: EdgeSettings };

const { copiedSessions, copyBatchSessions, copyPollMs } = oauthLimits;

/** Keeps a front door's copy of sign-ins as new as the edge's, in memory and sealed on disk. */
export class SignInKeeper implements SignInHolder {
  readonly #edge: Edge;
  readonly #config: RelayConfig;
  readonly #log: Logger;
  readonly #sealer: Sealer<Saved>;
  readonly #path: string;
  readonly #rounds = new Rounds(() => this.#round());
  readonly #held = new BoundedMap<string, Held>(copiedSessions);
  /** By cookie. */
  readonly #tickets = new BoundedMap<string, Ticket>(copiedSessions);
  /** These three are sets of ids, still to be fetched or reported. */
  readonly #wanted = new BoundedMap<string, true>(copiedSessions);
  readonly #active = new BoundedMap<string, true>(copiedSessions);
  readonly #signedOut = new BoundedMap<string, true>(copiedSessions);
  readonly #waiting: (() => void)[] = [];
  #cookieKey: string | undefined;
  #cursor = 0;
  #sinceMs: number | undefined;
  #needsList = true;
  #confirmedAtMs = 0;
  #savedAtMs = 0;
  #unsaved = false;
  #saving: Promise<void> | undefined;
  #nextSaveAtMs = 0;
  #ticker: NodeJS.Timeout | undefined;

  constructor(edge: Edge, config: RelayConfig, log: Logger) {
    this.#edge = edge;
    this.#config = config;
    this.#log = log;
    this.#sealer = new Sealer(edgeSecrets(config), "relay.sign-ins");
    this.#path = copyPath(config, "sign-ins");
  }

  get fresh(): boolean {
    return this.#ageMs < oauthLimits.revocationDelayMs;
  }

  get #ageMs(): number {
    return Math.abs(Date.now() - this.#confirmedAtMs);
  }

  /** Reads the saved copy, and from then on follows the edge. */
  async start(): Promise<void> {
    if (!isFrontDoor(this.#config)) return;
    const saved = await this.#sealer.read(this.#path).catch(({ message: reason }: Error) => {
      this.#log.warn({ path: this.#path, reason }, "cannot read the saved sign-ins; waiting for the edge");
    });
    if (saved?.format === 1 && saved.edgeUrl === this.#config.edge.url) {
      this.#cursor = saved.cursor;
      this.#cookieKey = saved.cookieKey;
      this.#savedAtMs = this.#confirmedAtMs = saved.confirmedAtMs;
      for (const signIn of saved.signIns) this.#held.set(signIn.id, signIn);
      for (const [id] of saved.unreported.activity) this.#active.set(id, true);
      for (const id of saved.unreported.signedOut) this.#signedOut.set(id, true);
    }
    this.#edge.onChange((revision) => {
      if (revision !== undefined) return;
      // An edge that has restarted has forgotten what was used lately, and may have other data.
      this.#needsList = true;
      this.#rounds.ask();
    });
    // Not part of a round, which a frozen edge holds up.
    this.#ticker = setInterval(() => this.#saveIfDue(), copyPollMs / 4).unref();
  }

  async close(): Promise<void> {
    this.#rounds.stop();
    clearInterval(this.#ticker);
    await this.#saving;
    if (this.#unsaved) await this.#save();
  }

  peekTicket(cookie: string): Ticket | undefined {
    return this.#tickets.get(cookie);
  }

  async openTicket(cookie: string): Promise<Ticket | undefined> {
    const known = this.peekTicket(cookie);
    if (known || !this.#cookieKey) return known;
    const ticket = await openWith<Ticket>(Buffer.from(this.#cookieKey, "base64url"), cookie).catch(
      () => undefined,
    );
    // As a slice, the key would keep the request's whole Cookie header in memory.
    return ticket && this.#tickets.set(Buffer.from(cookie).toString(), ticket);
  }

  get(id: string): CopiedSignIn | undefined {
    return this.#ageMs <= this.#config.edge.max_copy_age ? this.#held.get(id) : undefined;
  }

  noteActivity(signIn: Held, atMs: number): void {
    signIn.reportedAtMs ??= signIn.activeAtMs;
    signIn.activeAtMs = Math.max(signIn.activeAtMs, atMs);
    if (atMs - signIn.reportedAtMs < Math.min(oauthLimits.activityIntervalMs, signIn.idleMs / 10)) return;
    signIn.reportedAtMs = atMs;
    this.#active.set(signIn.id, true);
    this.#unsaved = true;
  }

  signOut(id: string): void {
    this.#drop(id);
    this.#signedOut.set(id, true);
  }

  reportOn(id: string): SignInReport {
    return this.#report([id], this.#signedOut.has(id) ? [id] : []);
  }

  refresh(id?: string): Promise<void> {
    if (id && !this.#held.has(id)) this.#wanted.set(id, true);
    return new Promise((resolve) => {
      this.#waiting.push(resolve);
      this.#rounds.ask();
    });
  }

  #report(
    active: string[] = idsIn(this.#active),
    signedOut: string[] = idsIn(this.#signedOut),
  ): SignInReport {
    const held = active.flatMap((id) => this.#held.peek(id) ?? []);
    return { activity: held.map(({ id, activeAtMs }) => [id, activeAtMs]), signedOut };
  }

  #drop(id: string): void {
    this.#unsaved ||= this.#held.has(id);
    this.#held.delete(id);
  }

  async #round(): Promise<number> {
    const waiting = this.#waiting.splice(0);
    try {
      const { settings } = this.#edge;
      if (settings?.copyFor) {
        await this.#sync();
        for (let left = copiedSessions; left > 0 && this.#wanted.size > 0; left -= copyBatchSessions)
          await this.#sync();
      } else if (settings) for (const id of idsIn(this.#held)) this.#drop(id);
    } catch (error) {
      this.#needsList = true;
      this.#log.debug({ err: error }, "cannot refresh the sign-ins");
    }
    for (const resolve of waiting) resolve();
    return this.#held.size > 0 ? copyPollMs : 4 * copyPollMs;
  }

  async #sync(): Promise<void> {
    const askedAtMs = Date.now();
    const report = this.#report();
    const wanted = idsIn(this.#wanted).slice(-copyBatchSessions);
    const sinceMs = this.#needsList ? undefined : this.#sinceMs;
    this.#needsList = false;
    const request: SyncRequest = { cursor: this.#cursor, sinceMs, wanted, report };
    const answer = await this.#edge.call<SyncAnswer>("sign-ins/sync", request);

    this.#apply(answer);
    for (const id of wanted) this.#wanted.delete(id);
    if (answer.reported) {
      for (const [id] of report.activity) this.#active.delete(id);
      for (const id of report.signedOut) this.#signedOut.delete(id);
    }
    this.#cursor = answer.cursor;
    this.#sinceMs = answer.atMs;
    this.#confirmedAtMs = askedAtMs;
  }

  #apply({ cookieKey = this.#cookieKey, changed, complete, activity, signIns }: SyncAnswer): void {
    const rekeyed = cookieKey !== this.#cookieKey;
    if (rekeyed) this.#tickets.clear();
    this.#cookieKey = cookieKey;
    for (const id of changed === "all" || rekeyed ? idsIn(this.#held) : changed) this.#drop(id);
    if (complete) {
      const listed = new Map(activity);
      // The edge takes one for idle if it has yet to store its activity.
      for (const id of idsIn(this.#held)) if (!listed.has(id) && !this.#active.has(id)) this.#drop(id);
    }
    for (const id of changed === "all" ? [] : changed) this.#wanted.set(id, true);
    for (const [id, atMs] of activity) {
      const known = this.#held.get(id);
      if (!known) this.#wanted.set(id, true);
      else if (atMs > known.activeAtMs) {
        known.reportedAtMs = known.activeAtMs = atMs;
        this.#unsaved = true;
      }
    }
    // An answer may have been on its way when the user signed out.
    for (const signIn of signIns.filter(({ id }) => !this.#signedOut.has(id))) {
      this.#held.set(signIn.id, signIn);
      this.#unsaved = true;
    }
  }

  #saveIfDue(): void {
    const confirmMs = Math.min(edgeLimits.copySaveMs, this.#config.edge.max_copy_age / 4);
    this.#unsaved ||= this.#held.size > 0 && Math.abs(this.#confirmedAtMs - this.#savedAtMs) >= confirmMs;
    const startMs = performance.now();
    if (!this.#unsaved || this.#saving || startMs < this.#nextSaveAtMs) return;
    this.#saving = this.#save().finally(() => {
      this.#saving = undefined;
      // A large copy that keeps changing must leave the process time for traffic.
      this.#nextSaveAtMs = startMs + Math.min(10 * (performance.now() - startMs), 3 * copyPollMs);
    });
  }

  async #save(): Promise<void> {
    this.#unsaved = false;
    this.#savedAtMs = this.#confirmedAtMs;
    let room: number = oauthLimits.savedTokenChars;
    const signIns = [...this.#held].reverse().map(([, signIn]): Held => {
      room -= (signIn.tokens?.access.length ?? 0) + (signIn.tokens?.refresh?.length ?? 0);
      return room >= 0 ? signIn : { ...signIn, tokens: undefined, tokensUntilMs: 0 };
    });
    try {
      await this.#sealer.write(this.#path, {
        format: 1,
        edgeUrl: this.#config.edge.url,
        confirmedAtMs: this.#confirmedAtMs,
        cursor: this.#cursor,
        cookieKey: this.#cookieKey,
        signIns: signIns.reverse(),
        unreported: this.#report(),
      });
    } catch (error) {
      // An older copy must not come back after a restart, as it may lack a revocation.
      await rm(this.#path, { force: true }).catch(() => {});
      this.#log.debug({ err: error, path: this.#path }, "cannot save the sign-ins");
    }
  }
}

function idsIn(map: BoundedMap<string, unknown>): string[] {
  return Array.from(map, ([id]) => id);
}
