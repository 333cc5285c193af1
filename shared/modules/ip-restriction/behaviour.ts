import { CulvertError } from "../../errors/error.ts";
import { compileIpRules, type IpRuleSet } from "../../ip-rules.ts";
import type { Step } from "../../pipeline/steps.ts";
import { errors } from "./definition.ts";

export function step(sets: IpRuleSet[]): Step {
  const check = compileIpRules(sets);
  return ({ client: { ip }, notes }) => {
    const { allowed, rule } = check(ip);
    notes["ip_policy.decision"] = allowed ? "allow" : "block";
    if (rule || !allowed) notes["ip_policy.matching_rule"] = rule ?? "";
    if (!allowed) throw new CulvertError(errors.IP_NOT_ALLOWED, `your address is ${ip || "unknown"}`);
  };
}
