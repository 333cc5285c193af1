import { hkdfSync } from "node:crypto";
import { CompactEncrypt, type CryptoKey, compactDecrypt } from "jose";

/** One key for each purpose, so that a value sealed for one use cannot be opened as another. */
export function deriveKey(secret: string, purpose: string): ArrayBuffer {
  return hkdfSync("sha256", secret, "culvert.v1", purpose, 32);
}

/** Encrypts a JSON value as a compact JWE. */
export function sealWith(key: CryptoKey | Uint8Array, value: unknown): Promise<string> {
  return new CompactEncrypt(new TextEncoder().encode(JSON.stringify(value)))
    .setProtectedHeader({ alg: "dir", enc: "A256GCM" })
    .encrypt(key);
}

/** Rejects if the text was not sealed with this key. */
export async function openWith<Value>(key: CryptoKey | Uint8Array, sealed: string): Promise<Value> {
  const { plaintext } = await compactDecrypt(sealed, key, {
    keyManagementAlgorithms: ["dir"],
    contentEncryptionAlgorithms: ["A256GCM"],
    maxDecompressedLength: 0,
  });
  return JSON.parse(new TextDecoder().decode(plaintext)) as Value;
}
