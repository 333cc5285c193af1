import { z } from "zod";
import { idList, refView } from "../../../shared/api-fields.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { apiLimits } from "../../../shared/limits/api.ts";
import { cidrSchema } from "../../../shared/modules/ip-restriction/definition.ts";
import { defineResource, type Resource, referencesTo } from "../../store/resource.ts";
import { ipPolicies } from "./ip-policies.ts";

const type = z.enum(["api", "dashboard", "agent", "endpoints"]);
export type RestrictionType = z.infer<typeof type>;

const enforced = z.boolean().describe("If false, nobody is refused.");

export const ipRestrictions = defineResource({
  name: "ip_restriction",
  path: "ip_restrictions",
  prefix: "ipx",
  summary: "An IP restriction applies IP policies to the API, the dashboard, all agents or all endpoints.",
  create: z.object({ type, enforced: enforced.default(false), ip_policy_ids: idList.min(1) }),
  update: z.object({ enforced: enforced.optional(), ip_policy_ids: idList.min(1).optional() }),
  view: z.object({ type, enforced, ip_policies: z.array(refView) }),
  build: (input) => input,
  show: (data, refs) => ({
    type: data.type,
    enforced: data.enforced,
    ip_policies: data.ip_policy_ids.map((id) => refs.ref(ipPolicies.path, id)),
  }),
  key: (data) => data.type,
  references: (data) => referencesTo(ipPolicies.path, "ip_policy_ids", data.ip_policy_ids, "keep"),
});

export const ipWhitelist: Resource<{ ip_net: string }> = defineResource({
  name: "ip_whitelist_entry",
  path: "ip_whitelist",
  listKey: "whitelist",
  prefix: "wl",
  summary: "Once the whitelist has an entry, only its addresses reach any endpoint.",
  create: z.object({ ip_net: cidrSchema }),
  update: z.object({ ip_net: cidrSchema.optional() }),
  view: z.object({ ip_net: z.string() }),
  build(input, store) {
    if (store.count(ipWhitelist) >= apiLimits.ipPolicyRules) {
      throw new CulvertError(
        apiErrors.API_LIMIT,
        `the whitelist may have ${apiLimits.ipPolicyRules} entries`,
      );
    }
    return input;
  },
  show: ({ ip_net }) => ({ ip_net }),
});
