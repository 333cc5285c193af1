import {
  base64url,
  type CryptoKey,
  createLocalJWKSet,
  createRemoteJWKSet,
  customFetch,
  errors,
  importSPKI,
  importX509,
  type JSONWebKeySet,
  type JWTVerifyGetKey,
} from "jose";
import { CulvertError } from "./errors/error.ts";
import { tokenErrors } from "./errors/tokens.ts";

export interface RemoteKeySet {
  endpoint: string;
  cacheTtlMs?: number;
  timeoutMs?: number;
  fetch?(url: string, init: RequestInit): Promise<Response>;
}

/** Named as in Piko's `auth` sections. Empty text is the same as none. */
export interface TokenKeys {
  hmac_secret_key?: string;
  /** PEM: a public key, in SPKI or PKCS#1, or a certificate. */
  rsa_public_key?: string;
  ecdsa_public_key?: string;
  /** A key set to fetch, or one already read. It replaces the keys above. */
  jwks?: RemoteKeySet | JSONWebKeySet;
}

const refetchMs = 5000;
const rsaAlgorithmDer = [0x30, 13, 6, 9, 0x2a, 0x86, 0x48, 0x86, 0xf7, 13, 1, 1, 1, 5, 0];

function der(tag: number, content: number[]): number[] {
  const { length } = content;
  const size =
    length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return [tag, ...size, ...content];
}

/** Web Crypto reads no PKCS#1, so the key goes into an SPKI envelope. */
function spkiOfPkcs1(pem: string): string {
  const text = pem
    .replace(/-----[^-]+-----|[\s=]/g, "")
    .replaceAll("+", "-")
    .replaceAll("/", "_");
  const spki = der(0x30, [...rsaAlgorithmDer, ...der(3, [0, ...base64url.decode(text)])]);
  return `-----BEGIN PUBLIC KEY-----\n${btoa(String.fromCharCode(...spki))}\n-----END PUBLIC KEY-----`;
}

async function importKey(keys: TokenKeys, algorithm: string): Promise<CryptoKey> {
  const [, family, bits] = /^(HS|RS|ES)(256|384|512)$/.exec(algorithm) ?? [];
  if (family === "HS" && keys.hmac_secret_key) {
    const bytes = new TextEncoder().encode(keys.hmac_secret_key);
    return crypto.subtle.importKey("raw", bytes, { name: "HMAC", hash: `SHA-${bits}` }, false, ["verify"]);
  }
  const pem = (family === "RS" ? keys.rsa_public_key : family === "ES" ? keys.ecdsa_public_key : "")?.trim();
  if (!pem) throw new errors.JOSEAlgNotAllowed();
  if (pem.startsWith("-----BEGIN CERTIFICATE")) return importX509(pem, algorithm);
  return importSPKI(pem.startsWith("-----BEGIN RSA") ? spkiOfPkcs1(pem) : pem, algorithm);
}

/** While the endpoint is down, the last set that it gave stays in use. */
function remoteKeys({ endpoint, cacheTtlMs, timeoutMs, fetch }: RemoteKeySet): JWTVerifyGetKey {
  const remote = createRemoteJWKSet(new URL(endpoint), {
    cacheMaxAge: cacheTtlMs || 3_600_000,
    timeoutDuration: Math.ceil(timeoutMs || 10_000),
    cooldownDuration: refetchMs,
    [customFetch]: fetch,
  });
  let failure: { atMs: number; cause: unknown; lastKeys: JWTVerifyGetKey | undefined } | undefined;
  return async (header, token) => {
    if (!failure || Date.now() - failure.atMs > refetchMs) {
      try {
        return await remote(header, token);
      } catch (cause) {
        const tokenAtFault = [
          errors.JWKSNoMatchingKey,
          errors.JWKSMultipleMatchingKeys,
          errors.JOSENotSupported,
        ];
        if (tokenAtFault.some((kind) => cause instanceof kind)) throw cause;
        const last = remote.jwks();
        failure = { atMs: Date.now(), cause, lastKeys: last && createLocalJWKSet(last) };
      }
    }
    if (failure.lastKeys) return failure.lastKeys(header, token);
    throw new CulvertError(tokenErrors.KEY_SET_UNAVAILABLE, undefined, { cause: failure.cause });
  };
}

/** Finds the key for a token. Each key is good only for its own family of algorithms. */
export function keyFinder(keys: TokenKeys): JWTVerifyGetKey {
  if (keys.jwks) return "endpoint" in keys.jwks ? remoteKeys(keys.jwks) : createLocalJWKSet(keys.jwks);
  const imported = new Map<string, CryptoKey>();
  return async ({ alg }) => {
    const key = imported.get(alg) ?? (await importKey(keys, alg));
    imported.set(alg, key);
    return key;
  };
}
