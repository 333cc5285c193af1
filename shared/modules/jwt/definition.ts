import { z } from "zod";
import { publicKeyType } from "../../crypto.ts";
import { defineModule } from "../../definition/module.ts";
import { periodSchema } from "../../definition/period.ts";
import { defineErrors } from "../../errors/error.ts";
import { moduleLimits } from "../../limits/modules.ts";

const text = z.string().min(1).max(moduleLimits.secretChars);

function publicKey(type: "rsa" | "ec"): z.ZodString {
  return text.refine(
    (pem) => publicKeyType(pem) === type,
    `must be the PEM text of an ${type.toUpperCase()} public key`,
  );
}

/** Plain HTTP is for a key set on the developer's own machine; only `culvert dev` will fetch one. */
const keySetUrl = z
  .url("must be an https URL")
  .max(2048)
  .regex(/^(https:\/\/|http:\/\/(localhost|127\.0\.0\.1|\[::1\])(:\d+)?\/)/i, "must be an https URL");

/** The keys of Piko's `proxy.auth`. */
const options = z
  .strictObject({
    hmac_secret_key: text.optional(),
    rsa_public_key: publicKey("rsa").optional(),
    ecdsa_public_key: publicKey("ec").optional(),
    /** If set, a token's `aud` must include it. */
    audience: text.optional(),
    /** If set, a token's `iss` must equal it. */
    issuer: text.optional(),
    jwks: z
      .strictObject({
        endpoint: keySetUrl,
        cache_ttl: periodSchema.default(300),
        timeout: periodSchema.default(5),
      })
      .optional(),
  })
  .refine(
    (jwt) => Boolean(jwt.hmac_secret_key || jwt.rsa_public_key || jwt.ecdsa_public_key) !== Boolean(jwt.jwks),
    "needs either jwks, or at least one of hmac_secret_key, rsa_public_key and ecdsa_public_key",
  );

export type Options = z.output<typeof options>;

export const errors = defineErrors({
  PROXY_AUTH_MISCONFIGURED: {
    status: 500,
    message: "proxy authentication is misconfigured",
    help: "The edge cannot check tokens, so it admits nobody. Its operator must correct the CULVERT_PROXY_AUTH_* variables.",
  },
});

export const jwt = defineModule({
  name: "jwt",
  title: "JWT",
  phase: "token",
  fits: "dial",
  refusesWith: "401",
  options,
  flags: {
    "jwt-hmac-secret-key": ["text", "hmac_secret_key", "SECRET", "demand a JWT signed with this secret"],
    "jwt-rsa-public-key": ["text", "rsa_public_key", "PEM", "demand a JWT that this key verifies"],
    "jwt-ecdsa-public-key": ["text", "ecdsa_public_key", "PEM", "demand a JWT that this key verifies"],
    "jwt-jwks-endpoint": ["text", "jwks.endpoint", "URL", "demand a JWT that this key set verifies"],
    "jwt-audience": ["text", "audience", "AUD", "the audience that a JWT must have"],
    "jwt-issuer": ["text", "issuer", "ISS", "the issuer that a JWT must have"],
  },
  notes: { "jwt.decision": "string" },
  errors,
  api: [],
  kubernetes: null,
});
