import { Buffer } from "node:buffer";
import { hkdfSync } from "node:crypto";
import { CompactEncrypt, compactDecrypt } from "jose";
import { BoundedMap } from "../../shared/cache/bounded-map.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import type { Env } from "./env.ts";

const keys = new BoundedMap<string, Promise<CryptoKey>>(edgeLimits.cacheEntries);

/** One key for each purpose, so that a value sealed for one use cannot be opened as another. */
export function deriveKey(env: Env, purpose: string): ArrayBuffer {
  return hkdfSync("sha256", env.CULVERT_STORAGE_KEY, "culvert.v1", purpose, 32);
}

function keyFor(env: Env, purpose: string): Promise<CryptoKey> {
  const name = `${purpose} ${env.CULVERT_STORAGE_KEY}`;
  let key = keys.get(name);
  if (!key) {
    key = crypto.subtle.importKey("raw", deriveKey(env, purpose), "AES-GCM", false, ["encrypt", "decrypt"]);
    keys.set(name, key);
  }
  return key;
}

/** Encrypts a JSON value as a compact JWE. `purpose` is a constant, never user input. */
export async function seal(env: Env, purpose: string, value: unknown): Promise<string> {
  return new CompactEncrypt(Buffer.from(JSON.stringify(value)))
    .setProtectedHeader({ alg: "dir", enc: "A256GCM" })
    .encrypt(await keyFor(env, purpose));
}

/** Rejects if the text was not sealed for this purpose, with the storage key or the previous one. */
export function unseal<Value>(env: Env, purpose: string, sealed: string): Promise<Value> {
  const opening = open<Value>(env, purpose, sealed);
  const previous = env.CULVERT_STORAGE_PREVIOUS_KEY;
  return previous
    ? opening.catch(() => open({ ...env, CULVERT_STORAGE_KEY: previous }, purpose, sealed))
    : opening;
}

async function open<Value>(env: Env, purpose: string, sealed: string): Promise<Value> {
  const { plaintext } = await compactDecrypt(sealed, await keyFor(env, purpose), {
    keyManagementAlgorithms: ["dir"],
    contentEncryptionAlgorithms: ["A256GCM"],
    maxDecompressedLength: 0,
  });
  return JSON.parse(Buffer.from(plaintext).toString()) as Value;
}
