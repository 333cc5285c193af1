import { Buffer } from "node:buffer";
import {
  createHash,
  createHmac,
  createPublicKey,
  createVerify,
  timingSafeEqual,
  X509Certificate,
} from "node:crypto";

// Node's crypto, which workerd has too, under types of no runtime. Unlike Web Crypto, it makes no promises.

type Data = string | Uint8Array;
type Text = "hex" | "base64" | "base64url";

export function digestOf(data: Data): Uint8Array {
  return createHash("sha256").update(data).digest();
}

export function digestText(data: Data, encoding: Text): string {
  return createHash("sha256").update(data).digest(encoding);
}

export function hmac(hash: "sha1" | "sha256", key: Data, encoding: Text, ...parts: Data[]): string {
  const mac = createHmac(hash, key);
  for (const part of parts) mac.update(part);
  return mac.digest(encoding);
}

/** Takes the same time wherever two digests differ. */
export const sameDigest: (given: Uint8Array, expected: Uint8Array) => boolean = timingSafeEqual;

/** Takes the same time wherever the two differ, in length too. */
export function sameSecret(given: string, expected: string): boolean {
  return sameDigest(digestOf(given), digestOf(expected));
}

export function fromBase64(text: string): Uint8Array {
  return Buffer.from(text, "base64");
}

/** `rsa`, `ec` and so on; undefined for anything but a public key. */
export function publicKeyType(pem: string): string | undefined {
  // createPublicKey would also take a private key, which must never leave its owner.
  if (pem.includes("PRIVATE KEY")) return undefined;
  try {
    return createPublicKey(pem.trim()).asymmetricKeyType;
  } catch {
    return undefined;
  }
}

export interface SigningKey {
  /** The public key, as PEM. */
  pem: string;
  validFromMs: number;
  validToMs: number;
}

export function signingKeyOf(certificate: Uint8Array): SigningKey {
  const { publicKey, validFrom, validTo } = new X509Certificate(Buffer.from(certificate));
  const pem = String(publicKey.export({ type: "spki", format: "pem" }));
  return { pem, validFromMs: Date.parse(validFrom), validToMs: Date.parse(validTo) };
}

export function isSignedBy(
  key: SigningKey,
  hash: "sha1" | "sha256",
  text: string,
  signature: Uint8Array,
): boolean {
  try {
    return createVerify(hash).update(text).verify(key.pem, signature);
  } catch {
    // workerd throws, rather than answer no, at a signature of the wrong form.
    return false;
  }
}
