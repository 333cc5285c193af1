import type { z } from "zod";
import {
  duration,
  filePath,
  guard,
  level,
  list,
  secret,
  section,
  text,
  toggle,
} from "../../config/fields.ts";

export const logSchema = section({
  level: level("The lowest level that is logged"),
  subsystems: list("Subsystems that log at every level, such as gossip."),
});

export const authSchema = section({
  hmac_secret_key: guard(secret("The key that verifies HS256, HS384 and HS512 tokens.")),
  rsa_public_key: guard(text("The PEM key that verifies RS256, RS384 and RS512 tokens.")),
  ecdsa_public_key: guard(text("The PEM key that verifies ES256, ES384 and ES512 tokens.")),
  audience: guard(text("The aud claim that a token must have.")),
  issuer: guard(text("The iss claim that a token must have.")),
  disable_disconnect_on_expiry: toggle("Keep a connection open after its token expires."),
  jwks: section({
    endpoint: guard(text("The URL or file of a JSON Web Key Set that verifies tokens.")),
    cache_ttl: duration("How long a fetched key set is used. 0 takes the built-in time.", "0s"),
    timeout: duration("The wait for the key set. 0 takes the built-in time.", "0s"),
  }),
}).refine(
  (auth) => !(auth.jwks.endpoint && (auth.hmac_secret_key || auth.rsa_public_key || auth.ecdsa_public_key)),
  "give jwks.endpoint or keys, not both",
);

const paired = [
  (tls: { cert: string; key: string }): boolean => Boolean(tls.cert) === Boolean(tls.key),
  "give both cert and key",
] as const;

export const clientTlsSchema = section({
  cert: guard(filePath("The PEM certificate shown to the relay that is called.")),
  key: guard(filePath("The PEM private key of that certificate.")),
  root_cas: guard(filePath("PEM authorities that verify that relay, in place of the usual ones.")),
  insecure_skip_verify: toggle("Accept any certificate from that relay."),
  server_name: text("The name expected in that relay's certificate, in place of its address."),
}).refine(...paired);

export const tlsSchema = section({
  cert: guard(filePath("The PEM certificate chain. With it, the port speaks TLS.")),
  key: guard(filePath("The PEM private key of the certificate.")),
  client_cas: guard(
    filePath("PEM authorities. With them, every client must show a certificate that one signed."),
  ),
  client: clientTlsSchema,
})
  .refine(...paired)
  .refine((tls) => !tls.client_cas || tls.cert, "client_cas has no effect without cert and key");

export type LogConfig = z.output<typeof logSchema>;
export type AuthConfig = z.output<typeof authSchema>;
export type TlsConfig = z.output<typeof tlsSchema>;

export function authEnabled(auth: AuthConfig): boolean {
  return Boolean(auth.hmac_secret_key || auth.rsa_public_key || auth.ecdsa_public_key || auth.jwks.endpoint);
}
