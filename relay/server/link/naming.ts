import { canonicalEndpoint, controlLabels, urlAtEdge } from "../../../shared/endpoint.ts";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import type { AdmissionStep } from "../core/context.ts";
import type { Link } from "./link.ts";
import { policyId } from "./policy-id.ts";

const hostLabel = /^[a-z0-9_-]{1,63}$/;
const dottedHost = /^(\*|[\w-]+)(\.[\w-]+)+$/;

/** Settles an upstream's endpoint name under the edge's domain, its policy's id, and its public URL if it has one. */
export function naming(link: Link): AdmissionStep {
  return async ({ record, policy }) => {
    const { publicUrl, policyKey } = link;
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
      record.url = (await link.call<{ url?: string }>("public-url", { endpoint })).url;
    }
    return undefined;
  };
}
