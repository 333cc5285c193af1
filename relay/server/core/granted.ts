import { createHash } from "node:crypto";
import { BoundedMap } from "../../../shared/cache/bounded-map.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { forNow } from "../../../shared/restorable.ts";

/** Remembers what the edge has granted, so that an agent which goes by status alone outlasts a restore. */
export class Granted {
  readonly #digests = new BoundedMap<string, true>(relayLimits.rememberedGrants);

  /** Settles as `ask` does, but if the edge once granted `key` and now lacks it, the refusal is one to retry. */
  async ask<Result>(key: string, ask: () => Promise<Result>): Promise<Result> {
    const digest = createHash("sha256").update(key).digest("base64url");
    try {
      const result = await ask();
      this.#digests.set(digest, true);
      return result;
    } catch (error) {
      const passes = error instanceof CulvertError && error.kind.restorable && this.#digests.get(digest);
      throw passes ? forNow(error) : error;
    }
  }
}
