import type { Holding } from "../core/context.ts";

/** The keys that a relay publishes about itself. Unknown ones are ignored, so later releases may add more. */
export const nodeKeys = { proxyUrl: "proxy_url", adminUrl: "admin_url", state: "state" } as const;

const endpointPrefix = "endpoint:";

export function endpointKey(endpoint: string): string {
  return endpointPrefix + endpoint;
}

export function endpointOf(key: string): string | undefined {
  return key.startsWith(endpointPrefix) ? key.slice(endpointPrefix.length) : undefined;
}

/** Null where there is nothing to route to. Readers ignore words after those that they know. */
export function formatHolding(holding: Holding | undefined): string | null {
  if (!holding?.count) return null;
  const { count, protocol, policyId, timeoutMs, silent } = holding;
  return `${count} ${protocol} ${policyId}${timeoutMs ? ` ${timeoutMs}` : ""}${silent ? " silent" : ""}`;
}

export function parseHolding(value: string | undefined): Holding | undefined {
  const [, count, protocol, policyId, wait, silent] =
    /^([1-9]\d{0,8}) (http|tcp|tls|any) (\S*)(?: (\d+|Infinity))?( silent)?/.exec(value ?? "") ?? [];
  if (policyId === undefined) return undefined;
  return {
    count: Number(count),
    protocol: protocol as Holding["protocol"],
    policyId,
    timeoutMs: Number(wait) || undefined,
    silent: silent ? true : undefined,
  };
}
