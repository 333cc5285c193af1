import { createPublicKey } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { fileURLToPath } from "node:url";
import { configErrors } from "../../../shared/errors/config.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { tokenErrors } from "../../../shared/errors/tokens.ts";
import type { TokenKeys } from "../../../shared/token-keys.ts";
import { bearerToken, type Token, TokenVerifier } from "../../../shared/tokens.ts";
import { readTextFile } from "../../config/text-file.ts";
import { type AuthConfig, authEnabled } from "../config/sections.ts";

/** Checks the JWT of a request to one port. Both methods fail with a `CulvertError`. */
export interface Authenticator {
  /** The token if it was verified a moment ago, so that the usual request awaits nothing. */
  recall(headers: IncomingHttpHeaders): Token | undefined;
  /** `expiresAtMs` is when to disconnect, so it is unset under `disable_disconnect_on_expiry`. */
  check(headers: IncomingHttpHeaders): Promise<Token>;
}

export function tokenText(headers: IncomingHttpHeaders): string {
  return bearerToken(headers["x-piko-authorization"] as string | undefined, headers.authorization);
}

function invalid(detail: string): CulvertError {
  return new CulvertError(configErrors.INVALID_CONFIG, detail);
}

/** A key that cannot work stops the relay at start, rather than refusing every token later. */
function publicKey(pem: string, type: "rsa" | "ec", name: string): string {
  if (!pem) return "";
  try {
    const key = createPublicKey(pem);
    const strong = type === "ec" || (key.asymmetricKeyDetails?.modulusLength ?? 0) >= 2048;
    if (key.asymmetricKeyType === type && strong)
      return key.export({ type: "spki", format: "pem" }).toString();
  } catch {
    // Reported below.
  }
  const wanted = type === "rsa" ? "an RSA public key of 2048 bits or more" : "an ECDSA public key";
  throw invalid(`${name}: expected the PEM text of ${wanted}`);
}

function keySet({ endpoint, cache_ttl, timeout }: AuthConfig["jwks"], name: string): TokenKeys["jwks"] {
  if (!endpoint) return undefined;
  if (/^https?:/i.test(endpoint) && URL.canParse(endpoint)) {
    return { endpoint, cacheTtlMs: cache_ttl, timeoutMs: timeout };
  }
  const text = readTextFile(endpoint.startsWith("file:///") ? fileURLToPath(endpoint) : endpoint);
  let fault = 'expected JSON of the form {"keys": [...]}';
  try {
    const { keys } = JSON.parse(text);
    for (const [index, key] of keys.entries()) {
      fault = `keys[${index}] is no public key`;
      createPublicKey({ key, format: "jwk" });
    }
    if (keys.length > 0) return { keys };
  } catch {
    // Reported below.
  }
  throw invalid(`${name}: ${endpoint}: ${fault}`);
}

function verifierOf(auth: AuthConfig, name: string): { verifier: TokenVerifier; disconnects: boolean } {
  const verifier = new TokenVerifier({
    ...auth,
    rsa_public_key: publicKey(auth.rsa_public_key, "rsa", `${name}.rsa_public_key`),
    ecdsa_public_key: publicKey(auth.ecdsa_public_key, "ec", `${name}.ecdsa_public_key`),
    jwks: keySet(auth.jwks, `${name}.jwks.endpoint`),
  });
  return { verifier, disconnects: !auth.disable_disconnect_on_expiry };
}

/** Undefined when the port has no keys. As in Piko, having tenants turns the port's own keys off. */
export function createAuthenticator(
  port: string,
  { auth, tenants = [] }: { auth: AuthConfig; tenants?: { id: string; auth: AuthConfig }[] },
): Authenticator | undefined {
  const byTenant = new Map(
    tenants.map((tenant, index) => [tenant.id, verifierOf(tenant.auth, `${port}.tenants[${index}].auth`)]),
  );
  if (tenants.length === 0) {
    if (!authEnabled(auth)) return undefined;
    byTenant.set("", verifierOf(auth, `${port}.auth`));
  }
  const tenantOf = (headers: IncomingHttpHeaders): ReturnType<typeof verifierOf> => {
    const tenant = byTenant.get((headers["x-piko-tenant-id"] as string | undefined) ?? "");
    if (!tenant) throw new CulvertError(tokenErrors.UNKNOWN_TENANT);
    return tenant;
  };
  return {
    recall(headers) {
      const text = tokenText(headers);
      return tenantOf(headers).verifier.recall(text);
    },
    async check(headers) {
      const text = tokenText(headers);
      const { verifier, disconnects } = tenantOf(headers);
      const token = await verifier.verify(text);
      return disconnects ? token : { ...token, expiresAtMs: undefined };
    },
  };
}
