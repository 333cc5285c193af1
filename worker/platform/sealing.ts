import { BoundedMap } from "../../shared/cache/bounded-map.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { deriveKey as deriveFrom, openWith, sealWith } from "../../shared/sealing.ts";
import type { Env } from "./env.ts";

const keys = new BoundedMap<string, Promise<CryptoKey>>(edgeLimits.cacheEntries);

export function deriveKey(env: Env, purpose: string): ArrayBuffer {
  return deriveFrom(env.CULVERT_STORAGE_KEY, purpose);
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

/** `purpose` is a constant, never user input. */
export async function seal(env: Env, purpose: string, value: unknown): Promise<string> {
  return sealWith(await keyFor(env, purpose), value);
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
  return openWith(await keyFor(env, purpose), sealed);
}
