import { Agent } from "node:https";
import { portLimits } from "../../../../shared/limits/ports.ts";
import type { CertificateOrder, OrderResult } from "../../../../shared/link/ports.ts";
import { parseRetryAfter } from "../../../../shared/retry.ts";
import type { PortsConfig } from "../../config/ports.ts";

export interface OrderOptions {
  config: PortsConfig["acme"];
  rootCas: string | undefined;
  /** Resolves once every relay would answer the challenge. */
  publish(token: string, keyAuthorization: string): Promise<void>;
}

const requestMs = 30_000;

/** Orders one certificate by RFC 8555, with the HTTP-01 challenge. Run one at a time. Never rejects. */
export async function placeOrder(order: CertificateOrder, options: OrderOptions): Promise<OrderResult> {
  const { config, rootCas, publish } = options;
  let retryAfterMs: number | undefined;
  try {
    const { default: acme } = await import("acme-client");
    const signal = AbortSignal.timeout(portLimits.orderMs);
    const { defaults, interceptors } = acme.axios;
    Object.assign(defaults, { signal, timeout: requestMs, httpsAgent: new Agent({ ca: rootCas }) });
    // The library's own retries would sleep through a Retry-After of hours, and no other name could be ordered.
    interceptors.request.clear();
    interceptors.response.clear();
    interceptors.response.use((response) => {
      if (response.status === 429 || response.status === 503)
        retryAfterMs = parseRetryAfter(response.headers["retry-after"]);
      return response;
    });
    const client = new acme.Client({
      directoryUrl: config.directory_url,
      accountKey: order.accountKeyPem,
      backoffMin: 500,
      backoffMax: 5000,
      backoffAttempts: 20,
    });
    // `auto` would send an existing account an update, which may be refused if it is empty. It makes a missing one.
    if (!config.email) await client.createAccount({ onlyReturnExisting: true }).catch(() => {});
    const key = await (order.keyType === "rsa"
      ? acme.crypto.createPrivateRsaKey()
      : acme.crypto.createPrivateEcdsaKey());
    // No common name, which may hold only 64 characters. This fails unless one copy of @peculiar/asn1-schema is
    // installed, so ours must stay at the major version that acme-client uses.
    const [, csr] = await acme.crypto.createCsr({ altNames: [order.hostname] }, key);
    const issuing = client.auto({
      csr,
      email: config.email || undefined,
      termsOfServiceAgreed: config.accept_terms,
      challengePriority: ["http-01"],
      // A relay often cannot reach its own public address.
      skipChallengeVerification: true,
      challengeCreateFn: async (_authorization, { type, token }, keyAuthorization) => {
        if (type !== "http-01") throw new Error("the authority offers no HTTP-01 challenge");
        await publish(token, keyAuthorization);
      },
      challengeRemoveFn: async () => {},
    });
    const tooLate = new Promise<never>((_, reject) =>
      signal.addEventListener("abort", () => reject(signal.reason)),
    );
    return { chainPem: await Promise.race([issuing, tooLate]), privateKeyPem: key.toString() };
  } catch (error) {
    return { failure: (error as Error).message || "the authority gave no reason", retryAfterMs };
  }
}
