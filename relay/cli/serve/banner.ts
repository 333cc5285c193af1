import { networkInterfaces } from "node:os";
import ipaddr from "ipaddr.js";
import { isLocalhost } from "../../agent/connect/network.ts";
import { isLoopback } from "../../config/address.ts";
import { clientFileIn, usualServeState } from "../../config/serve-state.ts";
import { record } from "../init/steps.ts";
import type { Site } from "./site.ts";
import type { Access } from "./stack.ts";

function shellWord(word: string): string {
  return /^[\w./:@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** A machine behind NAT has its public address on no interface, and nothing outside is asked for it. */
function addressesToPublish(bindHost: string): string[] {
  if (isLoopback(bindHost)) return [bindHost];
  const everywhere = ["", "::", "0.0.0.0"].includes(bindHost);
  const own = Object.values(networkInterfaces()).flatMap((each = []) => each.map(({ address }) => address));
  const open = (everywhere ? own : [bindHost])
    .map((ip) => ipaddr.process(ip))
    .filter((ip) => ip.range() === "unicast");
  const [v4, v6] = ["ipv4", "ipv6"].map((kind) => open.find((ip) => ip.kind() === kind)?.toString());
  if (!everywhere && v6) return [v6];
  return [v4 ?? "PUBLIC_IP", ...(v6 && bindHost !== "0.0.0.0" ? [v6] : [])];
}

/** Printed first, since no certificate can be ordered without it. */
export function dnsAdvice({ domain, bindHost, port, httpPort, acme }: Site): string {
  const ips = addressesToPublish(bindHost);
  const records = [domain, `*.${domain}`].flatMap((name) => ips.map((ip) => `  ${record(name, ip)}\n`));
  const lines = [
    isLocalhost(domain)
      ? "Browsers and agents find these names with no DNS records:"
      : "Add these DNS records:",
    `\n${records.join("")}`,
    ...(ips.includes("PUBLIC_IP") ? ["PUBLIC_IP is the address at which visitors reach this machine."] : []),
    `Open TCP ports ${port} and ${httpPort}, and 20000-21999 for TCP addresses.`,
    ...(acme
      ? [
          `Certificates come from ${new URL(acme.directoryUrl).host}, once it can reach port ${httpPort} by these names.`,
        ]
      : []),
  ];
  return `${lines.join("\n")}\n\n`;
}

export function banner({ state, rootCas }: Site, { url, dashboard, authtoken }: Access): string {
  const trust = rootCas ? ` --connect.tls.root-cas ${shellWord(rootCas)}` : "";
  const [folder, config] =
    state === usualServeState()
      ? ["", ""]
      : [` ${shellWord(state)}`, ` --config ${shellWord(clientFileIn(state))}`];
  return `Culvert serves ${url}. Its secrets and data are in ${state}.

The dashboard, signed in:

  ${dashboard}

To put port 3000 of any machine online, run there${rootCas ? ", with a copy of the file that it names" : ""}:

  culvert http 3000 --connect.url ${url} --authtoken ${authtoken}${trust}

To manage and check it, on this machine:

  culvert api tunnels list${config}
  ${rootCas ? `NODE_EXTRA_CA_CERTS=${shellWord(rootCas)} ` : ""}culvert doctor${folder}
`;
}
