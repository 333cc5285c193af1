import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { compileIpRules, type IpRuleSet } from "../../shared/ip-rules.ts";
import type { StoreContext } from "../store/context.ts";
import { rulesOf } from "./kinds/ip-policies.ts";
import { ipRestrictions, ipWhitelist, type RestrictionType } from "./kinds/ip-restrictions.ts";

interface Restriction {
  enforced: boolean;
  rules: IpRuleSet;
  allows(ip: string): boolean;
}

function restrictionOf(store: StoreContext, type: RestrictionType): Restriction | undefined {
  return store.remember(`restriction ${type}`, () => {
    const data = store.find(ipRestrictions, type)?.data;
    if (!data) return undefined;
    const rules = rulesOf(store, data.ip_policy_ids);
    const judge = compileIpRules([rules]);
    // The way back in for an operator who is locked out.
    const lifted = type === "api" && store.env.CULVERT_API_IP_RESTRICTION === "off";
    return { enforced: data.enforced && !lifted, rules, allows: (ip: string) => judge(ip).allowed };
  });
}

export function enforcedRules(store: StoreContext, type: RestrictionType): IpRuleSet[] {
  const restriction = restrictionOf(store, type);
  return restriction?.enforced ? [restriction.rules] : [];
}

export function isRestricted(store: StoreContext, type: RestrictionType): boolean {
  return restrictionOf(store, type)?.enforced ?? false;
}

/** Throws if an enforced restriction refuses the address. One that is not enforced logs a warning. */
export function checkRestriction(store: StoreContext, type: RestrictionType, ip: string): void {
  const restriction = restrictionOf(store, type);
  if (!restriction || restriction.allows(ip)) return;
  const detail = `${ip || "an unknown address"} is outside the ${type} restriction`;
  if (restriction.enforced) throw new CulvertError(apiErrors.IP_RESTRICTED, detail);
  console.warn(`${detail}, which is not enforced`);
}

/** The rule sets that a client of any endpoint must pass. */
export function rulesForAllEndpoints(store: StoreContext): IpRuleSet[] {
  return store.remember("endpoint rules", () => {
    const whitelist = store.all(ipWhitelist).map(({ data }) => data.ip_net);
    return [
      ...(whitelist.length > 0 ? [{ allow_cidrs: whitelist }] : []),
      ...enforcedRules(store, "endpoints"),
    ];
  });
}
