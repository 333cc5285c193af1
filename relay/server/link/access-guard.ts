import type { Logger } from "pino";
import { aclAllows } from "../../../shared/catalogue/acl.ts";
import { namesOf } from "../../../shared/catalogue/names.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { compileIpRules } from "../../../shared/ip-rules.ts";
import { apiLimits } from "../../../shared/limits/api.ts";
import type { TunnelClaim, TunnelVerdicts } from "../../../shared/link/access.ts";
import type { EdgeLink } from "../core/context.ts";
import type { Copy } from "../core/copy.ts";
import { Rounds } from "../core/rounds.ts";
import type { LocalUpstream } from "../core/upstream.ts";

const retryMs = 1000;

function claimOf({ record: { credentialId, clientIp, endpoint, url } }: LocalUpstream): TunnelClaim {
  const address = url?.startsWith("tcp://") ? new URL(url).host : undefined;
  return { credentialId, clientIp, endpoint, address };
}

export function allowsAgentAt({ general }: Copy, clientIp: string): boolean {
  return compileIpRules(general.agentRules)(clientIp).allowed;
}

function allows(copy: Copy, { credentialId, clientIp, endpoint, address = endpoint }: TunnelClaim): boolean {
  const acl = credentialId === undefined ? [] : copy.get("acl", credentialId);
  const bound = acl && [endpoint, address].every((name) => aclAllows(acl, namesOf(copy, name)));
  return Boolean(bound) && allowsAgentAt(copy, clientIp);
}

/**
 * Admits only tunnels that the API allows, and closes those that it stops allowing. While the edge
 * cannot be asked, live tunnels stay, and new ones are admitted if the copy allows them.
 */
export class TunnelGuard {
  readonly #edge: Pick<EdgeLink, "call" | "copy">;
  readonly #log: Logger;
  readonly #live = new Set<LocalUpstream>();
  readonly #rounds = new Rounds(() => this.#checkAll().catch((error) => this.#checkFailed(error)));
  /** Assumed until the edge says otherwise. */
  #restricted = true;
  #changes = 0;

  constructor(edge: Pick<EdgeLink, "call" | "copy">, log: Logger) {
    this.#edge = edge;
    this.#log = log;
  }

  async admit(upstream: LocalUpstream): Promise<() => void> {
    const changes = this.#changes;
    // Also so that a policy which was set before the agent started holds from its first request.
    const fresh = await this.#edge.copy.refresh();
    const copy = this.#edge.copy.current;
    const allowed = copy && allows(copy, claimOf(upstream));
    // A refusal is the edge's to word.
    if (!allowed && (copy || this.#needsCheck(upstream))) {
      const [refusal] = (await this.#ask([upstream])).refusals;
      if (refusal) throw CulvertError.fromJSON(refusal);
    }
    this.#live.add(upstream);
    // The answer may predate a change whose round of checks missed this tunnel.
    if (changes !== this.#changes || (allowed && !fresh)) this.#rounds.ask();
    return () => this.#live.delete(upstream);
  }

  /** Something has changed in the API. */
  recheck(): void {
    this.#changes++;
    this.#rounds.ask();
  }

  close(): void {
    this.#rounds.stop();
  }

  #checkFailed(error: unknown): number {
    this.#log.debug({ err: error }, "cannot check tunnels with the edge; they stay up");
    return retryMs;
  }

  async #checkAll(): Promise<undefined> {
    this.#restricted = (await this.#ask([])).restricted;
    const upstreams = [...this.#live].filter((upstream) => this.#needsCheck(upstream));
    while (upstreams.length > 0) {
      const batch = upstreams.splice(0, apiLimits.checkBatchTunnels);
      const { refusals } = await this.#ask(batch);
      batch.forEach((upstream, index) => {
        const refusal = refusals[index];
        if (!refusal || !this.#live.delete(upstream)) return;
        const { id, endpoint, credentialId } = upstream.record;
        this.#log.info({ tunnelId: id, endpoint, credentialId, code: refusal.code }, "tunnel revoked");
        upstream.close(CulvertError.fromJSON(refusal));
      });
    }
  }

  #needsCheck(upstream: LocalUpstream): boolean {
    return this.#restricted || upstream.record.credentialId !== undefined;
  }

  #ask(upstreams: LocalUpstream[]): Promise<TunnelVerdicts> {
    return this.#edge.call("access/tunnels", upstreams.map(claimOf));
  }
}
