import { compileIpRules, type IpRuleSet } from "../../../../shared/ip-rules.ts";
import type { ConnectionRules } from "../../../../shared/link/ports.ts";

const compiled = new WeakMap<IpRuleSet[], ReturnType<typeof compileIpRules>>();

export function allowsAddress({ ipRules }: ConnectionRules, ip: string): boolean {
  const check = compiled.get(ipRules) ?? compileIpRules(ipRules);
  compiled.set(ipRules, check);
  return check(ip).allowed;
}

/** A module that cannot run on a byte stream, if the rules have one. `terminated`: the relay ends its TLS. */
export function unenforceable(rules: ConnectionRules, terminated: boolean): string | undefined {
  if (!terminated && rules.authorities) return "mutual_tls";
  if (!terminated && rules.minTlsVersion) return "min_tls_version";
  return rules.httpModules[0];
}
