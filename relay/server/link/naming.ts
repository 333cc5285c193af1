import { createHmac } from "node:crypto";
import { hostnameLeadingTo } from "../../../shared/catalogue/names.ts";
import { canonicalEndpoint, controlLabels, urlAtEdge } from "../../../shared/endpoint.ts";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import type { Policy } from "../../../shared/policy/policy.ts";
import type { AdmissionStep } from "../core/context.ts";
import type { Link } from "./link.ts";

const hostLabel = /^[a-z0-9_-]{1,63}$/;
const dottedHost = /^(\*|[\w-]+)(\.[\w-]+)+$/;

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

/** Settles an upstream's endpoint name under the edge's domain, its policy's id, and its public URL if it has one. */
export function naming(link: Link): AdmissionStep {
  return async ({ record, policy }) => {
    const { publicUrl } = link;
    const policyKey = link.settings?.policyKey;
    if (!publicUrl && record.endpoint.includes(".")) {
      throw new CulvertError(routingErrors.EDGE_UNAVAILABLE, "a name with dots depends on the edge's domain");
    }
    const endpoint = canonicalEndpoint(record.endpoint, publicUrl?.hostname);
    if (Object.values<string>(controlLabels).includes(endpoint))
      throw new CulvertError(edgeErrors.RESERVED_ENDPOINT);
    record.endpoint = endpoint;
    if (policy) {
      if (!policyKey) throw new CulvertError(routingErrors.EDGE_UNAVAILABLE, "modules run on the edge");
      record.policyId = policyId(policy, endpoint, policyKey);
    }

    if (!publicUrl || record.protocol === "tcp" || record.protocol === "tls") return undefined;
    if (hostLabel.test(endpoint)) {
      record.url = urlAtEdge(publicUrl, `${endpoint}.${publicUrl.hostname}`);
    } else if (dottedHost.test(endpoint)) {
      await link.copy.refresh();
      const copy = link.copy.current;
      if (copy) {
        const hostname = hostnameLeadingTo(copy, endpoint);
        record.url = hostname && urlAtEdge(publicUrl, hostname);
      } else record.url = (await link.call<{ url?: string }>("public-url", { endpoint })).url;
    }
    return undefined;
  };
}
