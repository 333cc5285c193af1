import Bowser from "bowser";
import { z } from "zod";
import { CulvertError } from "../../shared/errors/error.ts";
import { oauthErrors } from "../../shared/errors/oauth.ts";
import type { Env } from "../platform/env.ts";
import type { Page } from "../store/context.ts";
import { signInsOf } from "./sign-ins.ts";
import { type BackupRow, backupRow, expiryOf, type SessionRow, type UserRow } from "./tables.ts";

const backupPageRows = 100;

/** ngrok's ApplicationUser, less its URI. */
export interface AppUser {
  id: string;
  identity_provider: { name: string; url: string };
  provider_user_id: string;
  username: string;
  /** "" unless verified. */
  email: string;
  name: string;
  created_at: string;
  last_active: string;
  last_login: string;
}

/** ngrok's ApplicationSession, less its URI and with plain names for its references. */
export interface AppSession {
  id: string;
  public_url: string;
  browser_session: {
    user_agent: Record<
      "raw" | "browser_name" | "browser_version" | "device_type" | "os_name" | "os_version",
      string
    >;
    ip_address: string;
    location: { country_code: string; latitude: number | null; longitude: number | null } | null;
  };
  application_user_id: string;
  endpoint_name: string;
  created_at: string;
  last_active: string;
  expires_at: string;
}

function timestamp(ms: number): string {
  return new Date(ms).toISOString();
}

function appUser(row: UserRow): AppUser {
  return {
    id: row.id,
    identity_provider: { name: row.provider_name, url: row.provider_url },
    provider_user_id: row.provider_user_id,
    username: row.username ?? "",
    email: row.email ?? "",
    name: row.name ?? "",
    created_at: timestamp(row.created_ms),
    last_active: timestamp(row.active_ms),
    last_login: timestamp(row.login_ms),
  };
}

function appSession(row: SessionRow): AppSession {
  const { user_agent: raw, country, latitude, longitude } = row;
  const { browser, os, platform } = Bowser.parse(raw || "unknown");
  return {
    id: row.id,
    public_url: row.public_url,
    browser_session: {
      user_agent: {
        raw,
        browser_name: browser.name ?? "",
        browser_version: browser.version ?? "",
        device_type: platform.type ?? "",
        os_name: os.name ?? "",
        os_version: os.version ?? "",
      },
      ip_address: row.ip,
      location: country ? { country_code: country, latitude, longitude } : null,
    },
    application_user_id: row.user_id,
    endpoint_name: row.endpoint,
    created_at: timestamp(row.created_ms),
    last_active: timestamp(row.active_ms),
    expires_at: timestamp(expiryOf(row)),
  };
}

/** Newest first. */
export async function listAppUsers(env: Env, page: Page): Promise<AppUser[]> {
  return (await signInsOf(env).users(page)).map(appUser);
}

/** Newest first; none that has expired. */
export async function listAppSessions(env: Env, page: Page): Promise<AppSession[]> {
  return (await signInsOf(env).sessions(page)).map(appSession);
}

export async function getAppUser(env: Env, id: string): Promise<AppUser | null> {
  const row = await signInsOf(env).user(id);
  return row ? appUser(row) : null;
}

export async function getAppSession(env: Env, id: string): Promise<AppSession | null> {
  const row = await signInsOf(env).session(id);
  return row ? appSession(row) : null;
}

/** Ends all of the user's sign-ins too. False if there is no such user. */
export function deleteAppUser(env: Env, id: string): Promise<boolean> {
  return signInsOf(env).deleteUser(id);
}

export function deleteAppSession(env: Env, id: string): Promise<boolean> {
  return signInsOf(env).deleteSession(id);
}

/** One page of a backup: users, then sessions. Tokens stay sealed under the storage key. */
export async function exportSignIns(
  env: Env,
  cursor = "users:",
): Promise<{ rows: BackupRow[]; next?: string }> {
  const [table, beforeId] = cursor.split(":");
  const page = { beforeId: beforeId || undefined, limit: backupPageRows };
  const rows: BackupRow[] =
    table === "users"
      ? (await signInsOf(env).users(page)).map((row) => ({ format: 1, table: "users", row }))
      : (await signInsOf(env).sessions(page)).map((row) => ({ format: 1, table: "sessions", row }));
  const last = rows[backupPageRows - 1];
  if (last) return { rows, next: `${last.table}:${last.row.id}` };
  return { rows, next: table === "users" ? "sessions:" : undefined };
}

/** Adds all of the rows, or none. */
export async function importSignIns(env: Env, rows: unknown): Promise<void> {
  const { data, error } = z.array(backupRow).safeParse(rows);
  if (data) return signInsOf(env).restore(data);
  const [issue] = error.issues;
  throw new CulvertError(oauthErrors.INVALID_SIGN_IN_BACKUP, `${issue?.path.join(".")}: ${issue?.message}`);
}
