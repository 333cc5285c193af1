import { newId } from "../../shared/id.ts";
import { oauthLimits } from "../../shared/limits/oauth.ts";
import type { Activity } from "../../shared/link/sign-ins.ts";
import type { Identity } from "../../shared/modules/oauth/identity.ts";
import type { Page } from "../store/context.ts";
import type { Changes } from "./session.ts";
import type { BackupRow, SessionRow, UserRow } from "./tables.ts";

const expiry = "MIN(active_ms + idle_ms, created_ms + life_ms)";
const keptChanges = 1_000;
/** Sorts after every id. */
const lastId = "~";

type Bounds = Record<"sessionsPerUser" | "sessions" | "signedOutUsers", number>;

/** The SQL behind app users and their sign-ins. Triggers note each change that isolates must hear of. */
export class Ledger {
  readonly #sql: SqlStorage;
  readonly #bounds: Bounds;

  constructor(sql: SqlStorage, bounds: Bounds = oauthLimits) {
    this.#sql = sql;
    this.#bounds = bounds;
  }

  user(id: string): UserRow | undefined {
    return this.#sql.exec<UserRow>("SELECT * FROM users WHERE id = ?", id).toArray()[0];
  }

  session(id: string): SessionRow | undefined {
    return this.#sql.exec<SessionRow>("SELECT * FROM sessions WHERE id = ?", id).toArray()[0];
  }

  users({ beforeId = lastId, limit }: Page): UserRow[] {
    const query = "SELECT * FROM users WHERE id < ? ORDER BY id DESC LIMIT ?";
    return this.#sql.exec<UserRow>(query, beforeId, limit).toArray();
  }

  sessions({ beforeId = lastId, limit }: Page, liveAtMs: number): SessionRow[] {
    const query = `SELECT * FROM sessions WHERE id < ? AND ${expiry} > ? ORDER BY id DESC LIMIT ?`;
    return this.#sql.exec<SessionRow>(query, beforeId, liveAtMs, limit).toArray();
  }

  /** The live sign-ins that were used last, the latest last. */
  mostActive(limit: number, liveAtMs: number): Activity[] {
    const query = `SELECT id, active_ms FROM sessions WHERE ${expiry} > ? ORDER BY active_ms DESC LIMIT ?`;
    return [...this.#sql.exec(query, liveAtMs, limit).raw<Activity>()].reverse();
  }

  /** Creates or updates the app user, and gives its id. */
  recordLogin(provider: { name: string; url: string }, identity: Identity, nowMs: number): string {
    const { id } = this.#sql
      .exec<{ id: string }>(
        `INSERT INTO users (id, provider_name, provider_url, provider_user_id, created_ms, active_ms, login_ms)
         VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (provider_url, provider_user_id)
         DO UPDATE SET active_ms = excluded.active_ms, login_ms = excluded.login_ms RETURNING id`,
        ...[`au_${newId(nowMs)}`, provider.name, provider.url, identity.id, nowMs, nowMs, nowMs],
      )
      .one();
    this.recordProfile(id, identity);
    return id;
  }

  recordProfile(userId: string, { username, emails, name }: Identity): void {
    const query = "UPDATE users SET username = ?, email = ?, name = ? WHERE id = ?";
    this.#sql.exec(query, username ?? null, emails[0] ?? null, name ?? null, userId);
  }

  addSession(session: SessionRow): void {
    this.#insert("sessions", session);
    this.#sql.exec(
      `DELETE FROM sessions WHERE id IN (SELECT id FROM sessions WHERE user_id = ? AND endpoint = ?
       ORDER BY active_ms DESC, id DESC LIMIT -1 OFFSET ?)`,
      ...[session.user_id, session.endpoint, this.#bounds.sessionsPerUser],
    );
  }

  /** Does nothing to a session that was revoked meanwhile. */
  updateSession(id: string, sealedGrant: string, idleMs: number, lifeMs: number): void {
    const query = "UPDATE sessions SET sealed_grant = ?, idle_ms = ?, life_ms = ? WHERE id = ?";
    this.#sql.exec(query, sealedGrant, idleMs, lifeMs, id);
  }

  recordActivity(sessionId: string, atMs: number): void {
    this.#sql.exec("UPDATE sessions SET active_ms = ? WHERE id = ? AND active_ms < ?", atMs, sessionId, atMs);
    this.#sql.exec(
      "UPDATE users SET active_ms = ? WHERE id = (SELECT user_id FROM sessions WHERE id = ?) AND active_ms < ?",
      ...[atMs, sessionId, atMs],
    );
  }

  deleteSession(id: string): boolean {
    return this.#sql.exec("DELETE FROM sessions WHERE id = ? RETURNING id", id).toArray().length > 0;
  }

  deleteUser(id: string): boolean {
    this.#sql.exec("DELETE FROM sessions WHERE user_id = ?", id);
    return this.#sql.exec("DELETE FROM users WHERE id = ? RETURNING id", id).toArray().length > 0;
  }

  cursor(): number {
    return this.#sql.exec<{ last: number | null }>("SELECT MAX(number) AS last FROM changes").one().last ?? 0;
  }

  changesAfter(known: number): Changes {
    const cursor = this.cursor();
    if (known > cursor || cursor - known > keptChanges) return { cursor, sessionIds: "all" };
    const rows = this.#sql.exec<{ session_id: string }>(
      "SELECT session_id FROM changes WHERE number > ?",
      known,
    );
    return { cursor, sessionIds: rows.toArray().map((row) => row.session_id) };
  }

  /** Drops what has expired or is over a bound. Says whether anything is left to sweep later. */
  sweep(nowMs: number): boolean {
    // The last of a session's activity may not have been reported yet.
    this.#sql.exec(`DELETE FROM sessions WHERE ${expiry} < ?`, nowMs - oauthLimits.activityIntervalMs);
    for (let excess = this.#excessSessions(); excess > 0; excess = this.#excessSessions()) {
      this.#sql.exec(
        `DELETE FROM sessions WHERE id IN (SELECT id FROM sessions WHERE endpoint =
           (SELECT endpoint FROM sessions GROUP BY endpoint ORDER BY COUNT(*) DESC LIMIT 1)
         ORDER BY active_ms LIMIT ?)`,
        excess,
      );
    }
    const signedOut = "NOT EXISTS (SELECT 1 FROM sessions WHERE user_id = users.id)";
    this.#sql.exec(`DELETE FROM users WHERE ${signedOut} AND active_ms < ?`, nowMs - oauthLimits.retentionMs);
    this.#sql.exec(
      `DELETE FROM users WHERE id IN (SELECT id FROM users WHERE ${signedOut} ORDER BY active_ms DESC LIMIT -1 OFFSET ?)`,
      this.#bounds.signedOutUsers,
    );
    this.#sql.exec("DELETE FROM changes WHERE number <= ?", this.cursor() - keptChanges);
    return this.users({ limit: 1 }).length > 0;
  }

  /** A user who has signed in here since the backup was made takes the backup's id, and stays signed in. */
  restore({ table, row }: BackupRow): void {
    if (table === "sessions") this.deleteSession(row.id);
    else {
      this.#sql.exec(
        `UPDATE sessions SET user_id = ?
         WHERE user_id = (SELECT id FROM users WHERE provider_url = ? AND provider_user_id = ?)`,
        ...[row.id, row.provider_url, row.provider_user_id],
      );
    }
    this.#insert(table, row);
  }

  #excessSessions(): number {
    const { count } = this.#sql.exec<{ count: number }>("SELECT COUNT(*) AS count FROM sessions").one();
    return count - this.#bounds.sessions;
  }

  /** The keys of `row` become column names, so it must come from our code or through its schema. */
  #insert(table: BackupRow["table"], row: UserRow | SessionRow): void {
    const columns = Object.keys(row);
    const query = `INSERT OR REPLACE INTO ${table} (${columns}) VALUES (${columns.map(() => "?")})`;
    this.#sql.exec(query, ...Object.values(row));
  }
}
