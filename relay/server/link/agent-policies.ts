import type { IncomingMessage } from "node:http";
import { BoundedMap } from "../../../shared/cache/bounded-map.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { hopHeader } from "../../../shared/headers.ts";
import { signHop, verifyHop } from "../../../shared/hop.ts";
import { moduleLimits } from "../../../shared/limits/modules.ts";
import { portLimits } from "../../../shared/limits/ports.ts";
import type { Policy } from "../../../shared/policy/policy.ts";
import { callHttp } from "../../http1/call.ts";
import { clusterSecrets } from "../config/schema.ts";
import { type PolicySource, policyPath, type RelayContext } from "../core/context.ts";
import { Sealer } from "../core/sealed.ts";
import { clientTlsOptions } from "../listen/tls.ts";

interface Named {
  key: string;
  policy: Policy;
}

interface Asked {
  answer: Promise<Policy | undefined>;
  policy?: Policy;
  /** Set after a failure: until then, it is not asked for again. */
  failedUntilMs?: number;
}

const askAgainMs = 250;

/**
 * The policies of agents, by the ids that gossip carries. One that is not here is asked of a relay that holds
 * the tunnel, and never of the edge. An id names one policy for ever, so an answer never goes stale.
 */
export class AgentPolicies implements PolicySource {
  readonly #relay: RelayContext;
  readonly #secrets: string[];
  readonly #sealer: Sealer<Named>;
  readonly #tls: ReturnType<typeof clientTlsOptions>;
  readonly #asked = new BoundedMap<string, Asked>(portLimits.rememberedNames);

  constructor(relay: RelayContext) {
    this.#relay = relay;
    this.#secrets = clusterSecrets(relay.config);
    this.#sealer = new Sealer(this.#secrets, "relay.policy");
    this.#tls = clientTlsOptions("proxy", relay.config.proxy.tls, relay.log);
  }

  peek(endpoint: string, policyId: string): Policy | undefined {
    return (
      this.#relay.upstreams.policyOf(endpoint, policyId) ?? this.#asked.get(`${endpoint},${policyId}`)?.policy
    );
  }

  async get(endpoint: string, policyId: string): Promise<Policy | undefined> {
    const known = this.peek(endpoint, policyId);
    if (known) return known;
    const key = `${endpoint},${policyId}`;
    const earlier = this.#asked.get(key);
    if (earlier && !(performance.now() > (earlier.failedUntilMs ?? Number.NaN))) return earlier.answer;
    const asked: Asked = { answer: this.#ask(endpoint, policyId) };
    this.#asked.set(key, asked);
    asked.policy = await asked.answer;
    if (!asked.policy) asked.failedUntilMs = performance.now() + askAgainMs;
    return asked.policy;
  }

  async answer({ headers }: IncomingMessage): Promise<string> {
    const { hop, endpoint = "", policyId = "" } = verifyHop(headers[hopHeader] as string, this.#secrets);
    if (hop !== "policy") throw new CulvertError(routingErrors.BAD_SIGNATURE);
    const policy = this.#relay.upstreams.policyOf(endpoint, policyId);
    if (!policy) throw new CulvertError(routingErrors.NO_UPSTREAM);
    return this.#sealer.seal({ key: `${endpoint},${policyId}`, policy });
  }

  /** A relay of an earlier release refuses the call, as one that was not signed for it. */
  #ask(endpoint: string, policyId: string): Promise<Policy | undefined> {
    const facts = { hop: "policy", method: "GET", target: policyPath, endpoint, policyId } as const;
    const holders =
      this.#relay.cluster?.holders(endpoint).filter((holder) => holder.policyId === policyId) ?? [];
    const answers = holders.slice(0, 3).map(async ({ proxyUrl }) => {
      const { body } = await callHttp(new URL(policyPath, proxyUrl), {
        ...this.#tls,
        agent: false,
        headers: { [hopHeader]: signHop(facts, this.#secrets[0] as string) },
        maxBytes: 2 * moduleLimits.policyBytes,
        signal: AbortSignal.timeout(portLimits.policyCallMs),
      });
      const { key, policy } = await this.#sealer.open(body.toString());
      if (key !== `${endpoint},${policyId}`) throw new Error("it sent another policy");
      return policy;
    });
    return Promise.any(answers).catch(() => undefined);
  }
}
