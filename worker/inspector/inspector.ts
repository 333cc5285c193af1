import { DurableObject } from "cloudflare:workers";
import { inspectorLimits } from "../../shared/limits/inspector.ts";
import type { Env } from "../platform/env.ts";
import { migrate } from "../platform/migrate.ts";
import { objectNamed } from "../platform/objects.ts";
import { sealToKeep } from "../store/storage-key.ts";
import { type Details, maskCapture, type RawCapture } from "./capture.ts";
import { curlFor } from "./curl.ts";
import type { Capture, CaptureList, ListQuery, Summary } from "./shapes.ts";

const migrations = [
  `CREATE TABLE captures (
     seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, stored_at_ms INTEGER NOT NULL,
     summary TEXT NOT NULL, search TEXT NOT NULL, details TEXT NOT NULL, original TEXT NOT NULL
   );
   CREATE TABLE counts (skipped INTEGER NOT NULL);
   INSERT INTO counts VALUES (0)`,
];

type Row = { seq: number; summary: string; details: string; original: string };

export const originalPurpose = "inspector.original";

/** One endpoint's captured requests. What it stores in the clear is masked. */
export class Inspector extends DurableObject<Env> {
  readonly #sql = this.ctx.storage.sql;
  #armed = false;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    migrate(ctx.storage, migrations);
  }

  async add(captures: RawCapture[], skipped: number): Promise<void> {
    const rows: (string | number)[][] = [];
    for (const raw of captures) {
      const { summary, details, original } = await maskCapture(raw);
      const sealed = await sealToKeep(this.env, originalPurpose, original);
      rows.push([
        summary.id,
        Date.now(),
        JSON.stringify(summary),
        searchText(details),
        JSON.stringify(details),
        sealed,
      ]);
    }
    for (const row of rows)
      this.#sql.exec("INSERT OR IGNORE INTO captures VALUES (NULL, ?, ?, ?, ?, ?, ?)", ...row);
    if (skipped > 0) this.#sql.exec("UPDATE counts SET skipped = skipped + ?", skipped);
    this.#sql.exec("DELETE FROM captures WHERE seq <= ?", this.#cursor() - inspectorLimits.endpointRequests);
    if (!this.#armed) await this.alarm();
  }

  async list(query: ListQuery): Promise<CaptureList> {
    if (!this.#armed) await this.alarm();
    const status = query.status?.toLowerCase().replaceAll("x", "_");
    const conditions = Object.entries({
      "seq > ?": query.after,
      "seq < ?": query.before,
      "summary ->> 'method' = ?": query.method?.toUpperCase(),
      "summary ->> 'status' LIKE ?": status,
      "instr(summary ->> 'target', ?) = 1": query.path,
      "summary ->> 'duration_ms' >= ?": query.min_duration_ms,
      "instr(search, ?) > 0": query.q?.toLowerCase(),
    }).filter(([, value]) => value !== undefined && value !== "");
    const where = ["TRUE", ...conditions.map(([condition]) => condition)].join(" AND ");
    const values = [...conditions.map(([, value]) => value), query.limit + 1];
    const select = `SELECT seq, summary FROM captures WHERE ${where} ORDER BY seq DESC LIMIT ?`;
    const rows = this.#sql.exec<{ seq: number; summary: string }>(select, ...values).toArray();
    return {
      requests: rows
        .slice(0, query.limit)
        .map(({ seq, summary }) => ({ ...(JSON.parse(summary) as Summary), seq })),
      cursor: this.#cursor(),
      more: rows.length > query.limit,
      dropped: this.#sql.exec<{ skipped: number }>("SELECT skipped FROM counts").one().skipped,
    };
  }

  get(id: string): Capture | undefined {
    const row = this.#row(id);
    if (!row) return undefined;
    const capture = {
      ...(JSON.parse(row.summary) as Summary),
      seq: row.seq,
      ...(JSON.parse(row.details) as Details),
    };
    return {
      ...capture,
      curl: curlFor(capture.method, capture.url, capture.request.headers, capture.request.body),
    };
  }

  sealedOriginal(id: string): string | undefined {
    return this.#row(id)?.original;
  }

  clear(): void {
    this.#sql.exec("DELETE FROM captures; UPDATE counts SET skipped = 0");
  }

  /** Also run by each instance when first used, since older builds of workerd lose alarms in a restart. */
  override async alarm(): Promise<void> {
    this.#sql.exec("DELETE FROM captures WHERE stored_at_ms <= ?", Date.now() - inspectorLimits.ageMs);
    const [oldest] = this.#sql
      .exec<{ atMs: number }>("SELECT stored_at_ms AS atMs FROM captures ORDER BY seq LIMIT 1")
      .toArray();
    this.#armed = oldest !== undefined;
    if (oldest)
      await this.ctx.storage.setAlarm(Math.max(oldest.atMs + inspectorLimits.ageMs, Date.now() + 60_000));
  }

  #cursor(): number {
    return this.#sql.exec<{ seq: number }>("SELECT COALESCE(MAX(seq), 0) AS seq FROM captures").one().seq;
  }

  #row(id: string): Row | undefined {
    const select = "SELECT seq, summary, details, original FROM captures WHERE id = ? AND stored_at_ms > ?";
    return this.#sql.exec<Row>(select, id, Date.now() - inspectorLimits.ageMs).toArray()[0];
  }
}

function searchText({ url, request, response }: Details): string {
  const parts = [request, response].flatMap(({ headers, body }) => [
    ...headers.map(([name, value]) => `${name}: ${value}`),
    body.encoding === "utf8" ? body.text : "",
  ]);
  return [url, ...parts].join("\n").toLowerCase();
}

export function inspectorOf(env: Env, endpoint: string): DurableObjectStub<Inspector> {
  return objectNamed(env, "INSPECTOR", endpoint);
}
