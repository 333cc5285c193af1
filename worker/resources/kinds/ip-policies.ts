import { z } from "zod";
import { idField, refView } from "../../../shared/api-fields.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import type { IpRuleSet } from "../../../shared/ip-rules.ts";
import { apiLimits } from "../../../shared/limits/api.ts";
import { cidrSchema } from "../../../shared/modules/ip-restriction/definition.ts";
import type { StoreContext } from "../../store/context.ts";
import { defineResource, type Resource, referencesTo } from "../../store/resource.ts";
import { noFields } from "./fields.ts";

const action = z.enum(["allow", "deny"]);

export const ipPolicies = defineResource({
  name: "ip_policy",
  path: "ip_policies",
  prefix: "ipp",
  summary: "An IP policy is a set of rules. One that is deleted counts as having none, so it allows nobody.",
  create: z.object({ type: z.literal("whitelist").optional(), action: z.literal("allow").optional() }),
  update: noFields,
  view: z.object({ type: z.literal("whitelist") }),
  build: () => ({}),
  show: () => ({ type: "whitelist" }),
});

interface Rule {
  policyId: string;
  cidr: string;
  action: z.infer<typeof action>;
}

export const ipPolicyRules: Resource<Rule> = defineResource({
  name: "ip_policy_rule",
  path: "ip_policy_rules",
  prefix: "ipr",
  summary: "A rule allows or denies a range of addresses. Deny wins.",
  create: z.object({ cidr: cidrSchema, ip_policy_id: idField, action: action.default("allow") }),
  update: z.object({ cidr: cidrSchema.optional(), action: action.optional() }),
  view: z.object({ cidr: z.string(), ip_policy: refView, action }),
  build(input, store): Rule {
    if (store.countTagged(ipPolicyRules, input.ip_policy_id) >= apiLimits.ipPolicyRules) {
      throw new CulvertError(apiErrors.API_LIMIT, `an IP policy may have ${apiLimits.ipPolicyRules} rules`);
    }
    return { policyId: input.ip_policy_id, cidr: input.cidr, action: input.action };
  },
  show: (rule, refs) => ({
    cidr: rule.cidr,
    ip_policy: refs.ref(ipPolicies.path, rule.policyId),
    action: rule.action,
  }),
  references: (rule) => referencesTo(ipPolicies.path, "ip_policy_id", rule.policyId, "cascade"),
});

/** The union of some policies: an address needs an allow rule in one of them, and a deny rule in none. */
export function rulesOf(store: StoreContext, policyIds: readonly string[]): IpRuleSet {
  const rules = policyIds.flatMap((id) => store.tagged(ipPolicyRules, id)).map(({ data }) => data);
  const cidrs = (wanted: Rule["action"]): string[] =>
    rules.flatMap((rule) => (rule.action === wanted ? rule.cidr : []));
  return { allow_cidrs: cidrs("allow"), deny_cidrs: cidrs("deny") };
}
