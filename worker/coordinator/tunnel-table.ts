import type { Protocol } from "../../shared/endpoint.ts";
import type { Standing, TunnelReport } from "../../shared/link/messages.ts";
import type { TunnelRecord } from "../../shared/tunnel-record.ts";

/** The upstreams of one endpoint on one relay link that are alike. */
export type Group = {
  linkId: string;
  protocol: Protocol;
  policyId: string;
  standing: Standing | null;
  inRotation: number;
};

/** The tunnels that relays have reported. They are in SQLite so that a coordinator can hibernate. */
export class TunnelTable {
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
  }

  groups(endpoint: string): Group[] {
    return this.#sql
      .exec<Group>(
        `SELECT link_id AS linkId, protocol, policy_id AS policyId, standing, SUM(in_rotation) AS inRotation
         FROM tunnels WHERE endpoint = ? GROUP BY link_id, protocol, policy_id, standing`,
        endpoint,
      )
      .toArray();
  }

  idsOf(endpoint: string, { linkId, protocol, policyId, standing }: Group): string[] {
    const query = `SELECT id FROM tunnels
      WHERE endpoint = ? AND link_id = ? AND protocol = ? AND policy_id = ? AND standing IS ?`;
    const rows = this.#sql.exec<{ id: string }>(query, endpoint, linkId, protocol, policyId, standing);
    return rows.toArray().map(({ id }) => id);
  }

  sealedPolicy(endpoint: string, policyId: string): string {
    const query = "SELECT policy FROM tunnels WHERE endpoint = ? AND policy_id = ? LIMIT 1";
    return this.#sql.exec<{ policy: string }>(query, endpoint, policyId).one().policy;
  }

  linkOf(id: string): string | undefined {
    return this.#sql.exec<{ link_id: string }>("SELECT link_id FROM tunnels WHERE id = ?", id).toArray()[0]
      ?.link_id;
  }

  put(linkId: string, { record, inRotation, standing }: TunnelReport, sealedPolicy: string | null): void {
    const { id, endpoint, protocol, policyId } = record;
    const values = [
      id,
      linkId,
      endpoint,
      protocol,
      policyId,
      sealedPolicy,
      Number(inRotation),
      JSON.stringify(record),
      standing ?? null,
    ];
    this.#sql.exec("INSERT OR REPLACE INTO tunnels VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", ...values);
  }

  /** Returns what was removed. */
  remove(column: "id" | "link_id", value: string): TunnelRecord[] {
    const rows = this.#sql.exec<{ record: string }>(
      `DELETE FROM tunnels WHERE ${column} = ? RETURNING record`,
      value,
    );
    return rows.toArray().map((row) => JSON.parse(row.record) as TunnelRecord);
  }

  /** Newest first. */
  page(query: TunnelQuery): { linkId: string; record: TunnelRecord; inRotation: boolean }[] {
    const tests = { "id = ?": query.id, "id < ?": query.beforeId, "endpoint = ?": query.endpoint };
    const used = Object.entries(tests).filter(([, value]) => value !== undefined);
    const where = ["TRUE", ...used.map(([test]) => test)].join(" AND ");
    const rows = this.#sql.exec<{ link_id: string; record: string; in_rotation: number }>(
      `SELECT link_id, record, in_rotation FROM tunnels WHERE ${where} ORDER BY id DESC LIMIT ?`,
      ...used.map(([, value]) => value),
      query.limit,
    );
    return rows.toArray().map((row) => ({
      linkId: row.link_id,
      record: JSON.parse(row.record) as TunnelRecord,
      inRotation: row.in_rotation === 1,
    }));
  }

  count(linkId: string): number {
    return this.#sql.exec<{ n: number }>("SELECT COUNT(*) AS n FROM tunnels WHERE link_id = ?", linkId).one()
      .n;
  }
}

export interface TunnelQuery {
  id?: string;
  endpoint?: string;
  beforeId?: string;
  limit: number;
}
