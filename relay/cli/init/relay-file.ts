import { stringify } from "yaml";
import { formatAddress, isLoopback } from "../../config/address.ts";
import type { Machine, Plan } from "./plan.ts";

/** `secureProxy` is also one of the ports that Cloudflare's proxy takes. */
export const usualPorts = {
  proxy: 8000,
  upstream: 8001,
  admin: 8002,
  gossip: 8003,
  edge: 8080,
  secureProxy: 8443,
};

/** Relative to the relay's working folder, which the systemd unit and the image make /etc/culvert. */
const certificate = { cert: "tls/fullchain.pem", key: "tls/privkey.pem" };

function at(host: string, port: number): string {
  return formatAddress({ host, port });
}

/** A public address is often mapped, and on no interface. Loopback ones let several relays share a machine. */
function publicHost({ publicIp }: Machine): string {
  return isLoopback(publicIp) ? publicIp : "";
}

/** Where a self-hosted edge listens: on the first machine. */
export function edgeAddress({ machines }: Plan): string {
  return at(machines[0].privateIp ?? "127.0.0.1", usualPorts.edge);
}

function behindCloudflare({ domain, connectUrl, machines }: Plan, machine: Machine): Record<string, object> {
  // Private addresses lead nowhere from a machine that is outside that network.
  const shared = machines.every(({ privateIp }) => privateIp);
  const peerIp = ({ publicIp, privateIp }: Machine): string => (shared && privateIp) || publicIp;
  return {
    proxy: {
      bind_addr: at("", usualPorts.secureProxy),
      advertise_addr: at(peerIp(machine), usualPorts.secureProxy),
      advertise_url: `https://${machine.name}.${domain}:${usualPorts.secureProxy}`,
      // Relays call each other by address, and all have this name in their certificates.
      tls: { ...certificate, client: { server_name: connectUrl.hostname } },
      // Cloudflare reuses a connection for 15 minutes, and a request that crosses our closing of it fails.
      http: { idle_timeout: "16m" },
    },
    upstream: { bind_addr: ":443", tls: { ...certificate } },
    cluster: {
      node_id: machine.name,
      join: machines.map((each) => at(peerIp(each), usualPorts.gossip)),
      abort_if_join_fails: false,
      gossip: {
        bind_addr: at(shared ? peerIp(machine) : "", usualPorts.gossip),
        advertise_addr: at(peerIp(machine), usualPorts.gossip),
      },
    },
  };
}

function beforeOwnEdge(
  { url, httpPort, acme, machines, inherited }: Plan,
  machine: Machine,
): Record<string, object> {
  const inner = ({ privateIp }: Machine, port: number): string => at(privateIp ?? "127.0.0.1", port);
  const host = publicHost(machine);
  return {
    proxy: { bind_addr: inner(machine, usualPorts.proxy) },
    upstream: { bind_addr: at(host || "127.0.0.1", usualPorts.upstream) },
    admin: { bind_addr: at(host, usualPorts.admin) },
    cluster: {
      node_id: machine.name,
      join: machines.map((each) => inner(each, usualPorts.gossip)),
      abort_if_join_fails: false,
      gossip: { bind_addr: inner(machine, usualPorts.gossip) },
    },
    ports: {
      tls: {
        bind_addr: at(host, Number(url.port || 443)),
        accept_agents: true,
        ...(!acme && { certs: [certificate.cert], keys: [certificate.key] }),
      },
      http: { bind_addr: at(host, httpPort), redirect: inherited && true },
      acme: acme && { directory_url: acme.directoryUrl, accept_terms: true, email: acme.email },
      tcp: host ? { bind_host: host } : undefined,
    },
  };
}

export function relayFile(plan: Plan, machine: Machine, edge: { url: string; secret: string }): string {
  const sections = (plan.kind === "cloudflare" ? behindCloudflare : beforeOwnEdge)(plan, machine);
  const heading = `# The relay at ${machine.publicIp}. \`culvert relay --help\` lists every key.\n`;
  return heading + stringify({ edge, ...sections });
}
