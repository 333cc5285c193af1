import { z } from "zod";
import type { ApiResources, ApiShape, ConfigurationType } from "../../../shared/definition/api-shape.ts";
import { modules, type Policy, parsePolicy } from "../../../shared/policy/policy.ts";
import { apiShapesOf } from "../../../shared/policy/shapes.ts";
import type { StoreContext } from "../../store/context.ts";
import { readAuthorities } from "../pem/certificates.ts";
import { rulesOf } from "./ip-policies.ts";
import { certificateAuthorities } from "./tls-certificates.ts";

/** The parts of an endpoint configuration, each with the name of its module. */
export const apiShapes: readonly (ApiShape & { module: string; types: readonly ConfigurationType[] })[] =
  modules.flatMap((module) =>
    apiShapesOf(module).map((shape) => ({
      ...shape,
      module: module.name,
      types: shape.types ?? ["http", "https"],
    })),
  );

/** A configuration's modules, by the name of their shape. An alias is kept under the name that it stands for. */
export type StoredModules = Record<string, { enabled: boolean; options: unknown }>;

export function inputOf({ input }: ApiShape): z.ZodObject {
  return input.extend({ enabled: z.boolean().default(true) }).strict();
}

export function viewOfModule({ view }: ApiShape): z.ZodObject {
  return z.object({ enabled: z.boolean() }).extend(view.shape);
}

export function resourcesIn(store: StoreContext): ApiResources {
  return {
    ipRules: (policyIds) => rulesOf(store, policyIds),
    authority: (id) => store.get(certificateAuthorities, id)?.data,
    readAuthorities,
  };
}

/** The policy that the enabled modules make. Throws if they make none that can run. */
export function policyOf(store: StoreContext, stored: StoredModules): Policy {
  const given: Record<string, unknown> = {};
  for (const { name, module, options } of apiShapes) {
    if (stored[name]?.enabled) given[module] = options(stored[name].options, resourcesIn(store));
  }
  // IP rules were checked as each was stored, and together may be more than one written policy can hold.
  const { ip_restriction: ipRules, ...rest } = given;
  return { ...parsePolicy(rest), ...(ipRules ? { ip_restriction: [ipRules] } : {}) };
}
