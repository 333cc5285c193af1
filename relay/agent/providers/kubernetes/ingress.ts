import type { V1Ingress, V1IngressBackend, V1Service } from "@kubernetes/client-node";
import { emptyAdvice } from "../../../../shared/empty.ts";
import type { Policy } from "../../../../shared/policy/policy.ts";
import { type PathRoute, plainPath } from "../../spec/path-routes.ts";
import { invalidTunnel } from "../../spec/spec.ts";
import { attempt, parseEndpoint, type Report, reasonOf } from "../provider.ts";
import { backendUrl } from "./backend.ts";
import { type ModuleSet, policyOfSets } from "./module-set.ts";

/** What is known of a cluster. Keys are `NAMESPACE/NAME`. */
export interface ClusterState {
  services: ReadonlyMap<string, V1Service>;
  ingresses: ReadonlyMap<string, V1Ingress>;
  moduleSets: ReadonlyMap<string, ModuleSet>;
  /** A Secret's data, in base64. */
  secret(key: string): Record<string, string> | undefined;
}

/** What one Ingress asks for. */
export interface IngressRules {
  /** Undefined if it cannot be enforced. */
  policy: Policy | undefined;
  /** By endpoint. The default backend is the route with the empty path. */
  hosts: Map<string, PathRoute[]>;
}

const modulesAnnotation = "k8s.ngrok.com/modules";

export function classOf({ spec, metadata }: V1Ingress): string {
  return spec?.ingressClassName ?? metadata?.annotations?.["kubernetes.io/ingress.class"] ?? "";
}

function policyOf({ metadata }: V1Ingress, state: ClusterState): Policy {
  const { namespace, annotations = {} } = metadata ?? {};
  const foreign = Object.keys(annotations).find(
    (key) => /^(k8s\.)?ngrok\.com\//.test(key) && key !== modulesAnnotation,
  );
  if (foreign) throw invalidTunnel(`the annotation ${foreign} cannot be enforced`);
  const names = annotations[modulesAnnotation]?.split(",").map((name) => name.trim()) ?? [];
  if (names.includes("")) throw invalidTunnel(`a name in the annotation ${modulesAnnotation} ${emptyAdvice}`);
  const sets = names.map((name) => {
    const set = state.moduleSets.get(`${namespace}/${name}`);
    if (!set) throw invalidTunnel(`the module set ${namespace}/${name} was not found`);
    return set;
  });
  try {
    return policyOfSets(sets, (name, key) => {
      const data = state.secret(`${namespace}/${name}`) ?? {};
      const value = Object.hasOwn(data, key) ? data[key] : undefined;
      const place = `the key ${key} of the Secret ${namespace}/${name}`;
      if (value === undefined) throw invalidTunnel(`${place} was not found`);
      const text = Buffer.from(value ?? "", "base64").toString();
      if (text.trim() === "") throw invalidTunnel(`${place} is empty`);
      // `echo secret | base64` adds a line end.
      return text.replace(/\r?\n$/, "");
    });
  } catch (error) {
    throw invalidTunnel(`module set ${names.join(", ")}: ${reasonOf(error)}`);
  }
}

export function readIngress(ingress: V1Ingress, state: ClusterState, report: Report): IngressRules {
  const addressOf = ({ service: named }: V1IngressBackend): string | undefined =>
    attempt(report, "its paths are closed", () => {
      if (!named) throw invalidTunnel("only a Service can be a backend");
      const key = `${ingress.metadata?.namespace}/${named.name}`;
      const service = state.services.get(key);
      if (!service) throw invalidTunnel(`the Service ${key} was not found`);
      return backendUrl(service, named.port);
    });

  const { rules = [], defaultBackend } = ingress.spec ?? {};
  const fallback = defaultBackend ? [{ path: "", exact: false, address: addressOf(defaultBackend) }] : [];
  const hosts = new Map<string, PathRoute[]>();
  if (rules.length === 0) report("it has no rule, and so no host to serve");
  for (const { host, http } of rules) {
    const endpoint = attempt(report, "the rule is ignored", () => {
      if (!host || host.startsWith("*")) throw invalidTunnel("a rule needs a host, with no wildcard");
      return parseEndpoint(host).endpoint;
    });
    if (!endpoint) continue;
    const routes = (http?.paths ?? []).map(({ path, pathType, backend }) => {
      const exact = pathType === "Exact";
      const plain = plainPath(path || "/");
      return { path: exact ? plain : plain.replace(/(?<=.)\/$/, ""), exact, address: addressOf(backend) };
    });
    hosts.set(endpoint, [...(hosts.get(endpoint) ?? fallback), ...routes]);
  }
  return { policy: attempt(report, "the Ingress is not served", () => policyOf(ingress, state)), hosts };
}
