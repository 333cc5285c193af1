import type { KubernetesObject } from "@kubernetes/client-node";
import { z } from "zod";
import { unenforceable } from "../../../../shared/definition/kubernetes-shape.ts";
import {
  modules,
  type Policy,
  parseAgentPolicy,
  refuseEmptyGuards,
} from "../../../../shared/policy/policy.ts";
import { kubernetesShapeOf } from "../../../../shared/policy/shapes.ts";
import { describeProblem } from "../../../../shared/problem.ts";
import { invalidTunnel } from "../../spec/spec.ts";

export interface ModuleSet extends KubernetesObject {
  modules?: Record<string, unknown>;
}

/** Gives one key of a Secret in the Ingress's namespace, or throws. */
export type ReadSecret = (name: string, key: string) => string;

type Tree = Record<string, unknown>;

const places = modules.flatMap((module) => {
  const shape = kubernetesShapeOf(module);
  return shape ? { module, schema: shape.schema.optional(), path: shape.field.split(".") } : [];
});

function modulesSchema(): z.ZodType<Tree> {
  const fields: Record<string, z.ZodType> = {
    policy: unenforceable("use the other modules"),
    saml: unenforceable("use oidc"),
  };
  for (const {
    schema,
    path: [outer = "", inner],
  } of places) {
    const group = places
      .filter(({ path }) => path[0] === outer)
      .map((place) => [place.path[1], place.schema]);
    fields[outer] = inner ? z.strictObject(Object.fromEntries(group)).optional() : schema;
  }
  return z.strictObject(fields);
}

const schema = modulesSchema();

/** The policy of some module sets; a later set's module replaces an earlier one's. Throws unless all of it can be enforced. */
export function policyOfSets(sets: readonly ModuleSet[], readSecret: ReadSecret): Policy {
  // `modules` under `spec`, where other kinds keep their settings, would otherwise mean no modules at all.
  const empty = sets.find((set) => Object.keys(set.modules ?? {}).length === 0);
  if (empty) throw invalidTunnel(`${empty.metadata?.name} has no top-level modules`);
  const result = schema.safeParse(
    Object.fromEntries(sets.flatMap((set) => Object.entries(set.modules ?? {}))),
  );
  if (!result.success) throw invalidTunnel(describeProblem(result.error, "modules"));

  const policy: Tree = {};
  for (const { module, path } of places) {
    const options = path.reduce((tree, key) => tree?.[key] as Tree, result.data);
    if (options === undefined) continue;
    for (const field of module.secrets ?? []) {
      const secret = options[field] as { name: string; key: string } | undefined;
      if (secret) options[field] = readSecret(secret.name, secret.key);
    }
    policy[module.name] = options;
  }
  refuseEmptyGuards(policy);
  return parseAgentPolicy(policy);
}
