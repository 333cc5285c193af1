import { orderMigration } from "../certificates/queue.ts";
import { outboxMigration } from "../events/outbox.ts";
import { leaseMigration } from "../ports/leases.ts";

export const migrations: readonly string[] = [
  `CREATE TABLE settings (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
   CREATE TABLE resources (
     kind TEXT NOT NULL, id TEXT NOT NULL, lookup TEXT, record TEXT NOT NULL, PRIMARY KEY (kind, id)
   );
   CREATE UNIQUE INDEX resources_by_lookup ON resources (kind, lookup) WHERE lookup IS NOT NULL;
   CREATE TABLE tags (
     tag TEXT NOT NULL, kind TEXT NOT NULL, id TEXT NOT NULL, PRIMARY KEY (tag, kind, id)
   ) WITHOUT ROWID;
   CREATE INDEX tags_by_resource ON tags (kind, id);`,
  outboxMigration,
  leaseMigration,
  orderMigration,
  `CREATE TABLE tombstones (
     number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, lookup_hash TEXT NOT NULL UNIQUE
   );
   CREATE TABLE dashboard_sessions (
     proof_hash TEXT PRIMARY KEY, api_key_id TEXT NOT NULL, expires_ms INTEGER NOT NULL
   ) WITHOUT ROWID;`,
];
