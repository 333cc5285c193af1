import { ownHostsOf } from "../../../shared/catalogue/names.ts";
import { portLimits } from "../../../shared/limits/ports.ts";
import { doubledMs } from "../../../shared/retry.ts";
import { lookupRoute } from "../../coordinator/client.ts";
import type { StoreContext } from "../../store/context.ts";
import { hostnameOfDomain } from "../kinds/domain-name.ts";
import { type ReservedDomain, reservedDomains } from "../kinds/reserved-domains.ts";
import { onDemandCertificates } from "./resources.ts";
import { endpointNamed, hasAttachedCertificate, renewalOf } from "./selection.ts";

/**
 * A row for each name that has been ordered. `wanted` is when an order on demand fell due, or 0 for none.
 * `first_ms` counts a name against the weekly limit.
 */
export const orderMigration = `CREATE TABLE certificate_orders (
  hostname TEXT PRIMARY KEY, wanted INTEGER NOT NULL DEFAULT 0, failures INTEGER NOT NULL DEFAULT 0,
  retry_ms INTEGER NOT NULL DEFAULT 0, first_ms INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID`;

const weekMs = 7 * 24 * 3_600_000;

export interface Job {
  hostname: string;
  dueMs: number;
  keyType: "ecdsa" | "rsa";
  /** Undefined for an order on demand. */
  domainId?: string;
  /** Whether its last order has not succeeded. */
  troubled?: boolean;
}

function dueTimeOf({ managementStatus: status }: ReservedDomain): number {
  const time = status?.provisioning_job?.retries_at ?? status?.renews_at;
  return time ? Date.parse(time) : 0;
}

function managedJobs(store: StoreContext): Job[] {
  return store.remember("managed-domains", () =>
    store.tagged(reservedDomains, "managed").map(({ id, data }) => ({
      hostname: hostnameOfDomain(data, store.baseDomain),
      dueMs: dueTimeOf(data),
      keyType: data.management?.private_key_type ?? "ecdsa",
      domainId: id,
      troubled: Boolean(data.managementStatus?.provisioning_job),
    })),
  );
}

/** The order that is due first, which may be in the future. */
export function nextJob(store: StoreContext): Job | undefined {
  const query =
    "SELECT hostname, wanted AS dueMs FROM certificate_orders WHERE wanted ORDER BY wanted LIMIT 1";
  const wanted = store.sql.exec<{ hostname: string; dueMs: number }>(query).toArray();
  const jobs: Job[] = [
    ...wanted.map((row) => ({ ...row, keyType: "ecdsa" as const })),
    ...managedJobs(store),
  ];
  return jobs.sort((a, b) => a.dueMs - b.dueMs)[0];
}

async function isOnline(store: StoreContext, hostname: string): Promise<boolean> {
  const endpoint = endpointNamed(store, hostname);
  const route = endpoint === undefined ? undefined : await lookupRoute(store.env, endpoint);
  return route !== undefined && route.protocol !== "tcp";
}

/** Queues an order on demand if the name may have one. Resolves to whether a certificate is on its way. */
export async function wantCertificate(store: StoreContext, hostname: string): Promise<boolean> {
  const managed = managedJobs(store).find((job) => job.hostname === hostname);
  if (currentLease(store)?.hostname === hostname) return true;
  if (managed) return !managed.troubled || managed.dueMs <= Date.now();
  if (!store.env.CULVERT_MODE || hasAttachedCertificate(store, hostname)) return false;
  const own = ownHostsOf(store.baseDomain).includes(hostname);
  if (!own && !(await isOnline(store, hostname))) return false;
  if (currentLease(store)?.hostname === hostname) return true;

  const { sql } = store;
  const nowMs = Date.now();
  const held = store.tagged(onDemandCertificates, hostname).at(-1);
  if (held && renewalOf(held.data) > nowMs) return true;
  const query = "SELECT retry_ms AS retryMs, first_ms AS firstMs FROM certificate_orders WHERE hostname = ?";
  const [{ retryMs, firstMs } = { retryMs: 0, firstMs: 0 }] = sql.exec<{ retryMs: number; firstMs: number }>(
    query,
    hostname,
  );
  if (retryMs > nowMs) return false;
  const counts = !own && !held && firstMs <= nowMs - weekMs;
  const recent = "SELECT COUNT(*) AS count FROM certificate_orders WHERE first_ms > ?";
  if (
    counts &&
    sql.exec<{ count: number }>(recent, nowMs - weekMs).one().count >= portLimits.onDemandNamesPerWeek
  )
    return false;
  sql.exec(
    `INSERT INTO certificate_orders (hostname, wanted, first_ms) VALUES (?1, ?3, ?2)
     ON CONFLICT DO UPDATE SET wanted = ?3, first_ms = ?2`,
    hostname,
    counts ? nowMs : firstMs,
    // With none held, a client may be waiting.
    held ? renewalOf(held.data) : 1,
  );
  return true;
}

/** Counts an order as failed from its start, so that a relay that dies in it cannot cause a flood. */
export function countAttempt({ sql }: StoreContext, hostname: string): number {
  const upsert = `INSERT INTO certificate_orders (hostname, failures) VALUES (?, 1)
    ON CONFLICT DO UPDATE SET wanted = 0, failures = failures + 1 RETURNING failures`;
  const { failures } = sql.exec<{ failures: number }>(upsert, hostname).one();
  return Date.now() + doubledMs(failures - 1, portLimits.orderRetryMs, portLimits.longestOrderRetryMs);
}

export function holdBack({ sql }: StoreContext, hostname: string, untilMs: number): void {
  sql.exec("UPDATE certificate_orders SET retry_ms = ? WHERE hostname = ?", untilMs, hostname);
}

export function countSuccess({ sql }: StoreContext, hostname: string): void {
  sql.exec("UPDATE certificate_orders SET failures = 0, retry_ms = 0 WHERE hostname = ?", hostname);
  sql.exec(
    "DELETE FROM certificate_orders WHERE NOT wanted AND MAX(first_ms, retry_ms) < ?",
    Date.now() - weekMs,
  );
}

/** The one order that is under way. */
export interface Lease extends Job {
  id: string;
  startedMs: number;
  /** When the name is tried again unless this order succeeds. */
  retryMs: number;
  token?: string;
  keyAuthorization?: string;
}

/** A relay gives up after `orderMs`; the rest is for its report to arrive. */
export function endOf({ startedMs }: Lease): number {
  return startedMs + portLimits.orderMs + 15_000;
}

export function currentLease(store: StoreContext): Lease | undefined {
  const lease = JSON.parse(store.setting<string>("order_lease") ?? "null") as Lease | null;
  return lease && endOf(lease) > Date.now() ? lease : undefined;
}

export function saveLease(store: StoreContext, lease: Lease | null): void {
  store.setSetting("order_lease", JSON.stringify(lease));
}
