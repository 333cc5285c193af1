import { z } from "zod";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { apiLimits } from "../../../shared/limits/api.ts";
import { cidrSchema } from "../../../shared/modules/ip-restriction/definition.ts";
import { defineResource, type Resource } from "../../store/resource.ts";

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
