import { z } from "zod";
import { idList, refView } from "../../api-fields.ts";
import { defineApiShape } from "../../definition/api-shape.ts";
import { camelCased, unenforceable, words } from "../../definition/kubernetes-shape.ts";
import { defineModule } from "../../definition/module.ts";
import { defineErrors } from "../../errors/error.ts";
import { canonicalCidr, type IpRuleSet } from "../../ip-rules.ts";
import { moduleLimits } from "../../limits/modules.ts";

export const cidrSchema = z
  .string()
  .refine(
    (text) => canonicalCidr(text) !== undefined,
    "must be an address or a range, such as 192.0.2.0/24 or 2001:db8::/32",
  )
  .transform((text) => canonicalCidr(text) ?? text);

const cidrs = z
  .array(cidrSchema)
  .max(moduleLimits.cidrsPerList)
  .transform((list) => [...new Set(list)].sort());

const ruleSet = z.strictObject({
  /** Only these may connect; an empty list allows nobody. Default: everyone. */
  allow_cidrs: cidrs.optional(),
  /** These may not connect, even if allowed. */
  deny_cidrs: cidrs.optional(),
});

const api = defineApiShape({
  name: "ip_policy",
  types: ["http", "https", "tcp"],
  input: z.object({ ip_policy_ids: idList }),
  view: z.object({ ip_policies: z.array(refView) }),
  build: (input) => ({ policyIds: [...new Set(input.ip_policy_ids)] }),
  show: ({ policyIds }, ref) => ({ ip_policies: policyIds.map((id) => ref("ip_policies", id)) }),
  options: ({ policyIds }, resources) => resources.ipRules(policyIds),
  references: ({ policyIds: ids }) => ({
    path: "ip_policies",
    field: "ip_policy_ids",
    ids,
    onDelete: "keep",
  }),
  form: {
    title: "IP policy",
    fields: [
      {
        name: "ip_policy_ids",
        label: "IP policies",
        kind: "checks",
        resource: "ip_policies",
        hint: "With none ticked, nobody is allowed.",
      },
    ],
  },
});

const inKubernetes = camelCased({
  policies: unenforceable("list the ranges in allowCidrs or denyCidrs"),
  allowCidrs: words,
  denyCidrs: words,
}).refine((given) => Object.keys(given).length > 0, "needs allowCidrs or denyCidrs");

export const errors = defineErrors({
  IP_NOT_ALLOWED: {
    status: 403,
    message: "address not allowed",
    help: "This endpoint admits only certain IP addresses. Ask its operator to allow yours, in IPv4 and IPv6.",
  },
});

export const ipRestriction = defineModule({
  name: "ip_restriction",
  title: "IP rules",
  phase: "client",
  fits: "connection",
  refusesWith: "403",
  // One rule set, or several that must all pass.
  options: z
    .union([ruleSet, z.array(ruleSet).max(moduleLimits.ipRuleSets)], "must have allow_cidrs or deny_cidrs")
    .transform((given): IpRuleSet[] | undefined => {
      const sets = [given].flat().filter((set) => set.allow_cidrs || set.deny_cidrs?.length);
      return sets.length > 0 ? sets : undefined;
    }),
  flags: {
    "cidr-allow": ["list", "allow_cidrs", "CIDR", "admit only these addresses"],
    "cidr-deny": ["list", "deny_cidrs", "CIDR", "refuse these addresses"],
  },
  notes: { "ip_policy.decision": "string", "ip_policy.matching_rule": "string" },
  errors,
  api: [api],
  kubernetes: { field: "ipRestriction", schema: inKubernetes },
});
