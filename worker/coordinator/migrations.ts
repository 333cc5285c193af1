export const migrations: readonly string[] = [
  `CREATE TABLE links (id TEXT PRIMARY KEY, link TEXT NOT NULL) WITHOUT ROWID;
   CREATE TABLE tunnels (
     id TEXT PRIMARY KEY, link_id TEXT NOT NULL, endpoint TEXT NOT NULL, protocol TEXT NOT NULL,
     policy_id TEXT NOT NULL, policy TEXT, in_rotation INTEGER NOT NULL, record TEXT NOT NULL
   );
   CREATE INDEX tunnels_by_endpoint ON tunnels (endpoint, link_id, protocol, policy_id, in_rotation);
   CREATE INDEX tunnels_by_link ON tunnels (link_id);`,
  "ALTER TABLE tunnels ADD COLUMN standing TEXT;",
];
