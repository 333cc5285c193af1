import { randomBytes } from "node:crypto";
import { digestText } from "../../shared/crypto.ts";
import type { Env } from "../platform/env.ts";
import { seal, unseal } from "../platform/sealing.ts";
import type { Resource, Stored } from "./resource.ts";

const purpose = "store.resource";

export function newToken(prefix: string): string {
  return `${prefix}_${randomBytes(24).toString("hex")}`;
}

/** Whether `newToken` could have made it. */
export function isToken(text: string, prefix: string): boolean {
  return new RegExp(`^${prefix}_[0-9a-f]{48}$`).test(text);
}

/** Tokens are long and random, so a fast hash is enough. */
export function hashToken(token: string): string {
  return digestText(token, "hex");
}

/** `data` as it is stored: its secrets are null, and kept in an encrypted copy of the whole. */
export async function sealSecrets<Data>(
  env: Env,
  resource: Resource<Data>,
  data: Data,
): Promise<Pick<Stored<Data>, "data" | "sealed">> {
  let hasSecret = false;
  const text = JSON.stringify(data, (key: string, value: unknown) => {
    if (value === undefined || value === null || !resource.sealed?.includes(key)) return value;
    hasSecret = true;
    return null;
  });
  return { data: JSON.parse(text) as Data, sealed: hasSecret ? await seal(env, purpose, data) : undefined };
}

export async function openSecrets<Data>(env: Env, record: Stored<Data>): Promise<Data> {
  return record.sealed ? unseal<Data>(env, purpose, record.sealed) : record.data;
}
