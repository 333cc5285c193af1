import { CulvertError } from "../../errors/error.ts";
import { moduleLimits } from "../../limits/modules.ts";
import { errors } from "./definition.ts";

const leases = new Set<MemoryLease>();

/**
 * One request's share of the isolate's memory for large webhook bodies. It also expires, because the
 * runtime may drop a request whose client has gone without running its `finally`.
 */
export class MemoryLease {
  #bytes = 0;
  readonly #expiresAtMs = Date.now() + 2 * moduleLimits.webhookBodyTimeoutMs;

  growTo(bytes: number): void {
    if (bytes <= moduleLimits.webhookSmallBytes) return;
    this.#bytes = bytes;
    leases.add(this);
    let total = 0;
    for (const lease of leases) {
      if (lease.#expiresAtMs < Date.now()) lease.release();
      else total += lease.#bytes;
    }
    if (total > moduleLimits.webhookBufferedBytes) {
      throw new CulvertError(errors.WEBHOOK_UNAVAILABLE, "too many large webhooks are being checked at once");
    }
  }

  release(): void {
    leases.delete(this);
  }
}
