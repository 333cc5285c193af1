import { z } from "zod";
import { idList, refView } from "../../../shared/api-fields.ts";
import { defineResource, referencesTo } from "../../store/resource.ts";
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
