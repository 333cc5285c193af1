import { z } from "zod";

export const migrations = [
  `CREATE TABLE users (
     id TEXT PRIMARY KEY,
     provider_name TEXT NOT NULL,
     provider_url TEXT NOT NULL,
     provider_user_id TEXT NOT NULL,
     username TEXT,
     email TEXT,
     name TEXT,
     created_ms INTEGER NOT NULL,
     active_ms INTEGER NOT NULL,
     login_ms INTEGER NOT NULL,
     UNIQUE (provider_url, provider_user_id)
   );
   CREATE TABLE sessions (
     id TEXT PRIMARY KEY,
     user_id TEXT NOT NULL,
     endpoint TEXT NOT NULL,
     public_url TEXT NOT NULL,
     user_agent TEXT NOT NULL,
     ip TEXT NOT NULL,
     country TEXT,
     latitude REAL,
     longitude REAL,
     created_ms INTEGER NOT NULL,
     active_ms INTEGER NOT NULL,
     idle_ms INTEGER NOT NULL,
     life_ms INTEGER NOT NULL,
     sealed_grant TEXT NOT NULL
   );
   CREATE INDEX sessions_by_user ON sessions (user_id, endpoint);
   CREATE TABLE changes (number INTEGER PRIMARY KEY AUTOINCREMENT, session_id TEXT NOT NULL);
   CREATE TRIGGER session_ended AFTER DELETE ON sessions
     BEGIN INSERT INTO changes (session_id) VALUES (OLD.id); END;
   CREATE TRIGGER session_changed AFTER UPDATE OF sealed_grant ON sessions
     BEGIN INSERT INTO changes (session_id) VALUES (OLD.id); END;`,
];

const text = z.string().max(4096);
const time = z.int().min(0).max(1e14);

export const userRow = z.strictObject({
  id: text,
  provider_name: text,
  provider_url: text,
  provider_user_id: text,
  username: text.nullable(),
  email: text.nullable(),
  name: text.nullable(),
  created_ms: time,
  active_ms: time,
  login_ms: time,
});
export type UserRow = z.infer<typeof userRow>;

export const sessionRow = z.strictObject({
  id: text,
  user_id: text,
  endpoint: text,
  public_url: text,
  user_agent: text,
  ip: text,
  country: text.nullable(),
  latitude: z.number().nullable(),
  longitude: z.number().nullable(),
  created_ms: time,
  active_ms: time,
  idle_ms: time,
  life_ms: time,
  sealed_grant: z.string().max(131_072),
});
export type SessionRow = z.infer<typeof sessionRow>;

/** Where a sign-in was made from. */
export type Visit = Pick<
  SessionRow,
  "endpoint" | "public_url" | "user_agent" | "ip" | "country" | "latitude" | "longitude"
>;

export const backupRow = z.discriminatedUnion("table", [
  z.strictObject({ format: z.literal(1), table: z.literal("users"), row: userRow }),
  z.strictObject({ format: z.literal(1), table: z.literal("sessions"), row: sessionRow }),
]);
export type BackupRow = z.infer<typeof backupRow>;

export function expiryOf(session: SessionRow): number {
  return Math.min(session.active_ms + session.idle_ms, session.created_ms + session.life_ms);
}
