import type { V1Service, V1ServiceBackendPort, V1ServicePort } from "@kubernetes/client-node";
import { formatAddress } from "../../../config/address.ts";
import { invalidTunnel } from "../../spec/spec.ts";
import { keyOf } from "./mirror.ts";

const protocolsAnnotation = "k8s.ngrok.com/app-protocols";

function speaksHttps(service: V1Service, port: V1ServicePort): boolean {
  let byPortName: Record<string, unknown> | null;
  try {
    byPortName = JSON.parse(service.metadata?.annotations?.[protocolsAnnotation] ?? "{}");
  } catch {
    throw invalidTunnel(`${protocolsAnnotation} of the Service ${keyOf(service)} is not JSON`);
  }
  const protocol = byPortName?.[port.name ?? ""] ?? port.appProtocol;
  return typeof protocol === "string" && protocol.toLowerCase() === "https";
}

/** The URL of a Service's port: the one asked for, or else its first, or else 80. Throws if there is none to use. */
export function backendUrl(service: V1Service, wanted?: V1ServiceBackendPort): string {
  const { type, clusterIP, ports = [] } = service.spec ?? {};
  const subject = `the Service ${keyOf(service)}`;
  // It would let whoever may write a Service publish any host that the agent can reach.
  if (type === "ExternalName") throw invalidTunnel(`${subject} is an ExternalName, which is not followed`);
  const isWanted = ({ name, port }: V1ServicePort): boolean =>
    !wanted || (wanted.name ? name === wanted.name : port === wanted.number);
  const port =
    ports.length === 0 && !wanted?.name
      ? { port: wanted?.number ?? 80 }
      : ports.find((one) => (one.protocol ?? "TCP") === "TCP" && isWanted(one));
  if (!port) throw invalidTunnel(`${subject} has no TCP port ${wanted?.name ?? wanted?.number ?? ""}`.trim());
  const scheme = speaksHttps(service, port) ? "https" : "http";
  if (clusterIP && clusterIP !== "None") {
    return `${scheme}://${formatAddress({ host: clusterIP, port: port.port })}`;
  }
  // A headless Service's name leads straight to its pods, so nothing maps the port.
  const target = (clusterIP === "None" && port.targetPort) || port.port;
  if (typeof target !== "number")
    throw invalidTunnel(`${subject} is headless, so its targetPort must be a number`);
  return `${scheme}://${service.metadata?.name}.${service.metadata?.namespace}.svc:${target}`;
}
