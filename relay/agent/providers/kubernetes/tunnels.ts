import { isDeepStrictEqual } from "node:util";
import type { KubernetesObject, V1Service } from "@kubernetes/client-node";
import { providerLimits } from "../../../../shared/limits/providers.ts";
import type { Policy } from "../../../../shared/policy/policy.ts";
import type { PathRoute } from "../../spec/path-routes.ts";
import { invalidTunnel, type TunnelSpec } from "../../spec/spec.ts";
import { attempt, parseEndpoint, type Report } from "../provider.ts";
import { backendUrl } from "./backend.ts";
import { type ClusterState, classOf, readIngress } from "./ingress.ts";
import { keyOf } from "./mirror.ts";

const endpointAnnotation = "spf.evo-cloud/endpoint";
/** A Service's certificate names no cluster IP, and is seldom from a public authority. */
const serviceTls = { insecureSkipVerify: true };

interface Host {
  namespace: string | undefined;
  /** Of the oldest Ingress whose own can be enforced. */
  policy?: Policy;
  /** Undefined if no Ingress names the host. */
  routes?: PathRoute[];
}

function createdAtMs({ metadata }: KubernetesObject): number {
  return new Date(metadata?.creationTimestamp ?? 0).getTime();
}

function annotatedSpec(service: V1Service, annotation: string): TunnelSpec {
  const endpoint = parseEndpoint(annotation.trim());
  const url = backendUrl(service);
  const address = endpoint.protocol === "http" ? url : url.replace(/^\w+/, "tcp");
  return { id: `service:${keyOf(service)}`, ...endpoint, address, serviceTls };
}

/** The longest path wins, then an exact one, then the oldest. */
function hostSpec(endpoint: string, { policy, routes = [] }: Host): TunnelSpec | undefined {
  if (routes.length > providerLimits.pathsPerHost) {
    throw invalidTunnel(`more than the limit of ${providerLimits.pathsPerHost} paths`);
  }
  const ordered = routes.toSorted(
    (a, b) => b.path.length - a.path.length || Number(b.exact) - Number(a.exact),
  );
  const address = ordered.findLast((route) => route.address)?.address;
  if (!address) return undefined;
  const coversAll = ordered.some(({ path, exact }) => !exact && path.length <= 1);
  const direct = coversAll && ordered.every((route) => route.address === address);
  return {
    id: `ingress:${endpoint}`,
    endpoint,
    protocol: "http",
    address,
    policy,
    serviceTls,
    routes: direct ? undefined : ordered,
  };
}

/**
 * The tunnels that a cluster asks for. A host belongs to the namespace of the oldest object that names it,
 * and has one policy. The paths of an Ingress that cannot be served stay, closed, so that a wider path of
 * another Ingress does not serve them unguarded.
 */
export function tunnelsOf(
  state: ClusterState,
  classes: readonly string[],
): { specs: TunnelSpec[]; problems: string[] } {
  const problems: string[] = [];
  const hosts = new Map<string, Host>();
  const annotated: { spec: TunnelSpec; report: Report }[] = [];
  const objects = [
    ...[...state.ingresses.values()]
      .filter((one) => classes.includes(classOf(one)))
      .map((object) => ({ kind: "Ingress" as const, object })),
    ...[...state.services.values()]
      .filter(({ metadata }) => metadata?.annotations?.[endpointAnnotation])
      .map((object) => ({ kind: "Service" as const, object })),
  ].sort(
    (a, b) => createdAtMs(a.object) - createdAtMs(b.object) || (keyOf(a.object) < keyOf(b.object) ? -1 : 1),
  );

  for (const { kind, object } of objects) {
    const report: Report = (problem) => problems.push(`${kind} ${keyOf(object)}: ${problem}`);
    const claim = (endpoint: string): Host | undefined => {
      const host = hosts.get(endpoint) ?? { namespace: object.metadata?.namespace };
      hosts.set(endpoint, host);
      if (host.namespace === object.metadata?.namespace) return host;
      report(`${endpoint} belongs to the namespace ${host.namespace}, which named it first`);
      return undefined;
    };
    if (kind === "Service") {
      const annotation = object.metadata?.annotations?.[endpointAnnotation] ?? "";
      const spec = attempt(report, "it is not served", () => annotatedSpec(object, annotation));
      if (spec && claim(spec.endpoint)) annotated.push({ spec, report });
      continue;
    }
    const { policy, hosts: asked } = readIngress(object, state, report);
    for (const [endpoint, routes] of asked) {
      const host = claim(endpoint);
      if (!host) continue;
      host.policy ??= policy;
      const open = policy !== undefined && isDeepStrictEqual(policy, host.policy);
      if (policy && !open)
        report(`an older Ingress gives ${endpoint} other modules; its paths there are closed`);
      host.routes = [
        ...(host.routes ?? []),
        ...(open ? routes : routes.map(({ path, exact }) => ({ path, exact }))),
      ];
    }
  }

  const specs: TunnelSpec[] = [];
  for (const { spec, report } of annotated) {
    if (hosts.get(spec.endpoint)?.routes)
      report(`an Ingress names ${spec.endpoint}; the annotation is ignored`);
    else specs.push(spec);
  }
  for (const [endpoint, host] of hosts) {
    const report: Report = (problem) => problems.push(`${endpoint}: ${problem}`);
    const spec = attempt(report, "it is not served", () => hostSpec(endpoint, host));
    if (spec) specs.push(spec);
  }
  return { specs, problems };
}
