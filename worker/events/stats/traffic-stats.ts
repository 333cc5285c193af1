import { DurableObject } from "cloudflare:workers";
import { BoundedMap } from "../../../shared/cache/bounded-map.ts";
import { trafficStatsLimits } from "../../../shared/limits/inspector.ts";
import type { TallyReport } from "../../../shared/link/reports.ts";
import {
  addTally,
  allEndpoints,
  type EndpointTally,
  emptyTally,
  percentileMs,
  type Tally,
} from "../../../shared/tally.ts";
import type { Env } from "../../platform/env.ts";
import { migrate } from "../../platform/migrate.ts";
import { objectNamed } from "../../platform/objects.ts";
import type { Figures, Stats, StatsRange } from "./shapes.ts";

const migrations = [
  `CREATE TABLE points (
     step INTEGER, endpoint TEXT, at INTEGER, requests INTEGER NOT NULL, tally TEXT NOT NULL,
     PRIMARY KEY (step, endpoint, at)
   ) WITHOUT ROWID`,
  `CREATE TABLE upkeep (points INTEGER NOT NULL, pruned_at_ms INTEGER NOT NULL);
   INSERT INTO upkeep VALUES (0, 0)`,
];

/** Seconds. Every tally goes into both: fine points for the last hour, coarse ones for the week. */
const fine = { step: 10, keep: 3600 };
const coarse = { step: 900, keep: 7 * 86_400 };
const ranges = {
  "5m": { tier: fine, seconds: 300, step: 10 },
  "1h": { tier: fine, seconds: 3600, step: 60 },
  "24h": { tier: coarse, seconds: 86_400, step: 900 },
  "7d": { tier: coarse, seconds: 7 * 86_400, step: 7200 },
};
const pruneEveryMs = 600_000;
const busiestEndpoints = 50;
const rememberedReports = 10_000;

/** The time series behind the dashboard's charts. */
export class TrafficStats extends DurableObject<Env> {
  readonly #sql = this.ctx.storage.sql;
  /** The ids of relays' latest reports. A relay sends one again if it heard no answer. */
  readonly #reported = new BoundedMap<string, true>(rememberedReports);
  #points: number;
  #prunedAtMs: number;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    migrate(ctx.storage, migrations);
    // Stored, since the object may hibernate between any two batches, and Cloudflare bills every row that pruning reads.
    const query = "SELECT points, pruned_at_ms AS prunedAtMs FROM upkeep";
    const upkeep = this.#sql.exec<{ points: number; prunedAtMs: number }>(query).one();
    this.#points = upkeep.points;
    this.#prunedAtMs = upkeep.prunedAtMs;
  }

  add(atMs: number, tallies: Map<string, EndpointTally>): void {
    if (Date.now() - this.#prunedAtMs > pruneEveryMs) this.#prune();
    const total = emptyTally();
    for (const [endpoint, tally] of tallies) {
      addTally(total, tally);
      if (endpoint !== allEndpoints && (tally.served || this.#known(endpoint)))
        this.#add(endpoint, atMs, tally);
    }
    this.#add(allEndpoints, atMs, total);
    const save = "UPDATE upkeep SET points = ?1, pruned_at_ms = ?2 WHERE points != ?1 OR pruned_at_ms != ?2";
    this.#sql.exec(save, this.#points, this.#prunedAtMs);
  }

  addReports(reports: TallyReport[]): void {
    for (const { id, atMs, tallies } of reports) {
      if (this.#reported.get(id)) continue;
      this.ctx.storage.transactionSync(() => this.add(atMs, new Map(tallies)));
      this.#reported.set(id, true);
    }
  }

  read(endpoint: string, range: StatsRange): Omit<Stats, "enabled"> {
    const { tier, seconds, step } = ranges[range];
    const now = Date.now() / 1000;
    const from = (Math.floor(now / step) + 1) * step - seconds;
    const tallies = Array.from({ length: seconds / step }, emptyTally);
    for (const { at, tally } of this.#since(tier.step, endpoint, from)) {
      const point = tallies[Math.floor((at - from) / step)];
      if (point) addTally(point, tally);
    }
    return {
      step_seconds: step,
      points: tallies.map((tally, index) => {
        const at = from + index * step;
        return { at: new Date(at * 1000).toISOString(), ...figures(tally, Math.min(step, now - at)) };
      }),
      total: figures(tallies.reduce(addTally, emptyTally()), now - from),
      endpoints: endpoint === allEndpoints ? this.#busiest(tier.step, from, now) : [],
    };
  }

  #busiest(step: number, from: number, now: number): Stats["endpoints"] {
    const query = `SELECT endpoint FROM points WHERE step = ? AND endpoint > '' AND at >= ?
                   GROUP BY endpoint ORDER BY SUM(requests) DESC LIMIT ?`;
    const rows = this.#sql.exec<{ endpoint: string }>(query, step, from, busiestEndpoints).toArray();
    return rows.map(({ endpoint }) => {
      const tallies = this.#since(step, endpoint, from).map(({ tally }) => tally);
      return { endpoint, ...figures(tallies.reduce(addTally, emptyTally()), now - from) };
    });
  }

  #since(step: number, endpoint: string, from: number): { at: number; tally: Tally }[] {
    const query = "SELECT at, tally FROM points WHERE step = ? AND endpoint = ? AND at >= ? ORDER BY at";
    const rows = this.#sql.exec<{ at: number; tally: string }>(query, step, endpoint, from).toArray();
    return rows.map(({ at, tally }) => ({ at, tally: JSON.parse(tally) as Tally }));
  }

  #known(endpoint: string): boolean {
    const query = "SELECT 1 FROM points WHERE step = ? AND endpoint = ? LIMIT 1";
    return this.#sql.exec(query, coarse.step, endpoint).toArray().length > 0;
  }

  #add(endpoint: string, atMs: number, tally: Tally): void {
    for (const { step } of [fine, coarse]) {
      const at = Math.floor(atMs / 1000 / step) * step;
      const [first] = this.#since(step, endpoint, at);
      const stored = first?.at === at ? first.tally : undefined;
      if (!stored) {
        if (this.#points >= trafficStatsLimits.points && endpoint !== allEndpoints) continue;
        this.#points++;
      }
      const sum = addTally(stored ?? emptyTally(), tally);
      const row = [step, endpoint, at, sum.requests, JSON.stringify(sum)];
      this.#sql.exec("INSERT OR REPLACE INTO points VALUES (?, ?, ?, ?, ?)", ...row);
    }
  }

  #prune(): void {
    this.#prunedAtMs = Date.now();
    for (const { step, keep } of [fine, coarse]) {
      this.#sql.exec("DELETE FROM points WHERE step = ? AND at < ?", step, Date.now() / 1000 - keep);
    }
    this.#points = this.#sql.exec<{ points: number }>("SELECT COUNT(*) AS points FROM points").one().points;
  }
}

function figures(tally: Tally, seconds: number): Figures {
  return {
    requests: tally.requests,
    rate: Number((tally.requests / Math.max(1, seconds)).toPrecision(4)),
    client_errors: tally.clientErrors,
    server_errors: tally.serverErrors,
    p50_ms: percentileMs(tally, 0.5),
    p90_ms: percentileMs(tally, 0.9),
    p99_ms: percentileMs(tally, 0.99),
  };
}

export function trafficStatsOf(env: Env): DurableObjectStub<TrafficStats> {
  return objectNamed(env, "TRAFFIC_STATS", "stats");
}
