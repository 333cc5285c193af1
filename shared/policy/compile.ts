import { BoundedMap } from "../cache/bounded-map.ts";
import type { Module } from "../definition/module.ts";
import { CulvertError } from "../errors/error.ts";
import { routingErrors } from "../errors/routing.ts";
import { edgeLimits } from "../limits/edge.ts";
import { step as denyAll } from "../modules/deny/behaviour.ts";
import { shieldSignInCookies } from "../modules/oauth/cookie-shield.ts";
import type { Client } from "../pipeline/exchange.ts";
import type { Behaviour, FrontDoor, Layer } from "../pipeline/front-door.ts";
import type { Step } from "../pipeline/steps.ts";
import { variablesIn } from "../pipeline/template.ts";
import { moduleNamed, modules, modulesUnfitFor, type Policy } from "./policy.ts";

/** The operator's policy and the agent's. A request must pass both. */
export type Policies = Record<Layer, Policy | undefined>;

type Runnable = Module & Behaviour<unknown>;

/** The bundler takes in every file that fits this pattern. Only a front door imports this file, and so them. */
const runnables: Runnable[] = await Promise.all(
  modules.map(async (module) => ({
    ...module,
    ...(await import(`../modules/${module.name.replaceAll("_", "-")}/behaviour.ts`)),
  })),
);

const refuseRaw: Step = ({ raw }) => {
  if (raw)
    throw new CulvertError(routingErrors.WRONG_PROTOCOL, "its policy has modules that work only on HTTP");
};

/** The options with which a module runs, the operator's first. */
function usesOf(
  { name, merge }: Runnable,
  policies: Policies,
): { layer: Layer; options: NonNullable<unknown> }[] {
  const given = [policies.api?.[name as keyof Policy], policies.agent?.[name as keyof Policy]] as const;
  const used = given[0] && merge ? merge(...given) : given;
  return (["api", "agent"] as const).flatMap((layer, index) => {
    const options = used[index];
    return options ? { layer, options } : [];
  });
}

/** Gives a function that turns an endpoint's policies into steps. */
export function policyCompiler(door: FrontDoor): (endpoint: string, policies: Policies) => Step[] {
  const everywhere = new Map(runnables.map((module) => [module, module.everywhere?.(door)]));
  // A raw dial gets no challenge, and its clients follow no redirect.
  const httpsFirst: Step = (exchange) => (exchange.raw ? undefined : door.redirectToHttps(exchange));

  return (endpoint, policies) => {
    const both = { ...policies.api, ...policies.agent };
    // A newer relay may pass on a guard that this front door has never heard of.
    if (!Object.keys(both).every(moduleNamed))
      return [denyAll("its policy needs a newer version of the edge")];

    const templates = runnables.flatMap((module) =>
      usesOf(module, policies).flatMap(({ options }) => module.templates?.(options) ?? []),
    );
    const variablesUsed = new Set(templates.flatMap(([, text]) => variablesIn(text)));
    const stepsIn = (phase: Module["phase"]): Step[] =>
      runnables
        .filter((module) => module.phase === phase)
        .flatMap((module) =>
          [
            everywhere.get(module) ?? [],
            usesOf(module, policies).map(({ layer, options }) =>
              module.step(options, { door, endpoint, layer, variablesUsed }),
            ),
          ].flat(),
        );
    const [tokens, signIns] = [stepsIn("token"), stepsIn("sign_in")];
    const needsHttp = Object.values(policies).some((policy) => modulesUnfitFor("dial", policy).length > 0);
    return [
      ...(tokens.length + signIns.length > 0 ? [httpsFirst] : []),
      ...stepsIn("reply_head"),
      ...stepsIn("client"),
      ...tokens,
      ...(needsHttp ? [refuseRaw] : []),
      ...signIns,
      shieldSignInCookies,
      ...stepsIn("request"),
      ...stepsIn("service"),
      ...stepsIn("reply_body"),
    ];
  };
}

type Place = { endpoint: string; policies: Partial<Record<Client["scheme"], Policy>> };

interface Compiled {
  steps: Step[];
  policyId: string;
  apiPolicyText: string | undefined;
  /** The last site seen with that API policy, which spares most requests the comparison. */
  site: Place;
}

/** A front door's steps for each endpoint. They are kept until one of its policies changes. */
export class Pipelines {
  readonly #compile: ReturnType<typeof policyCompiler>;
  readonly #compiled = {
    http: new BoundedMap<string, Compiled>(edgeLimits.cacheEntries),
    https: new BoundedMap<string, Compiled>(edgeLimits.cacheEntries),
  };

  constructor(door: FrontDoor) {
    this.#compile = policyCompiler(door);
  }

  /** `agents` is undefined when none serves the endpoint. */
  stepsFor(
    site: Place,
    scheme: Client["scheme"],
    agents: { policyId: string; policy: Policy | undefined } | undefined,
  ): Step[] {
    const { endpoint } = site;
    const policyId = agents?.policyId ?? "";
    const known = this.#compiled[scheme].get(endpoint);
    if (known?.site === site && known.policyId === policyId) return known.steps;

    const api = site.policies[scheme];
    const apiPolicyText = JSON.stringify(api);
    const unchanged = known?.policyId === policyId && known.apiPolicyText === apiPolicyText;
    const steps = unchanged ? known.steps : this.#compile(endpoint, { api, agent: agents?.policy });
    // Requests for names that nobody serves must not push out live endpoints.
    if (agents || known) this.#compiled[scheme].set(endpoint, { steps, policyId, apiPolicyText, site });
    return steps;
  }
}
