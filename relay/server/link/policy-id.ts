import { createHmac } from "node:crypto";
import type { Policy } from "../../../shared/policy/policy.ts";

function sortKeys(_key: string, value: unknown): unknown {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/**
 * A digest of a parsed policy, the same on every relay. It is gossiped and shown, and a policy may hold a
 * password, so it is keyed. The edge hands out the key, which outlasts a change of the edge secret.
 */
export function policyId(policy: Policy, endpoint: string, key: string): string {
  const digest = createHmac("sha256", key)
    .update(`${endpoint} ${JSON.stringify(policy, sortKeys)}`)
    .digest();
  return digest.subarray(0, 16).toString("base64url");
}
