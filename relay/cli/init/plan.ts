import { isIP } from "node:net";
import { join } from "node:path";
import ipaddr from "ipaddr.js";
import {
  checkEdgeVariables,
  type Location,
  locationNamed,
  locations,
} from "../../../shared/edge-variables.ts";
import { deployLimits } from "../../../shared/limits/deploy.ts";
import { invalidArguments } from "../../config/flags.ts";
import { readVariables } from "../workerd/variables.ts";

export interface InitFlags {
  relay?: string[];
  zone?: string;
  location?: string;
  accept_terms?: boolean;
  acme_directory?: string;
  email?: string;
  own_certificate?: boolean;
  http_port?: string;
  from?: string;
}

export interface Machine {
  /** Its relay's node id, and the name of its file. */
  name: string;
  publicIp: string;
  /** Where the other machines reach it, if they share a private network. */
  privateIp: string | undefined;
}

/** A deployment, before any file is written. */
export interface Plan {
  kind: "cloudflare" | "self-hosted";
  domain: string;
  zone: string;
  location?: Location;
  /** Of the base domain. */
  url: URL;
  connectUrl: URL;
  httpPort: number;
  machines: [Machine, ...Machine[]];
  /** Undefined where the relays read certificate files. */
  acme: { directoryUrl: string; email: string | undefined } | undefined;
  /** The variables of the `culvert serve` that this deployment replaces. */
  inherited?: Record<string, string>;
}

export const letsEncrypt = "https://acme-v02.api.letsencrypt.org/directory";
const validDomain = /^(?=.{1,189}$)((?!-)[a-z\d-]{1,63}(?<!-)\.)+[a-z][a-z\d-]{0,62}$/;
const selfHostedFlags = [
  "accept_terms",
  "acme_directory",
  "email",
  "own_certificate",
  "http_port",
  "from",
] as const;

function isPrivate(ip: string): boolean {
  return ["private", "uniqueLocal", "carrierGradeNat", "loopback"].includes(ipaddr.process(ip).range());
}

/** `DOMAIN` or `DOMAIN:PORT`, as people paste it. */
export function baseUrl(given: string): URL {
  const text = `https://${given.trim().replace(/^(https:\/\/)?(\*\.)?/i, "")}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url) url.hostname = url.hostname.replace(/\.$/, "");
  if (url && validDomain.test(url.hostname) && url.href === `${url.origin}/` && url.port !== "0") return url;
  throw invalidArguments(`${JSON.stringify(given)} is not a domain such as example.com`);
}

function machineFrom(given: string, index: number): Machine {
  const ips = given.split(",").map((ip) => ip.trim());
  const [publicIp = "", privateIp] = ips;
  if (ips.length > 2 || !ips.every((ip) => isIP(ip) && ipaddr.process(ip).range() !== "unspecified")) {
    throw invalidArguments(`--relay ${JSON.stringify(given)}: expected PUBLIC_IP or PUBLIC_IP,PRIVATE_IP`);
  }
  if (privateIp && !isPrivate(privateIp)) {
    throw invalidArguments(
      `--relay: ${privateIp} is not a private address; give each machine its own --relay`,
    );
  }
  const name = `relay-${index + 1}`;
  return { name, publicIp, privateIp: privateIp ?? (isPrivate(publicIp) ? publicIp : undefined) };
}

function machinesFrom(given: string[]): Plan["machines"] {
  const [first, ...others] = given.map(machineFrom);
  if (!first || given.length > deployLimits.initRelays) {
    throw invalidArguments(
      `give --relay IP once for each machine, from 1 to ${deployLimits.initRelays} times`,
    );
  }
  const ips = [first, ...others].flatMap(({ publicIp, privateIp }) => [...new Set([publicIp, privateIp])]);
  const repeated = ips.find((ip, index) => ip && ips.indexOf(ip) !== index);
  if (repeated) throw invalidArguments(`--relay: two machines have the address ${repeated}`);
  return [first, ...others];
}

/** `alternative` names the flags for a certificate of the user's own. */
export function acmeFrom(
  { own_certificate, accept_terms, acme_directory, email }: InitFlags,
  alternative = "--own-certificate",
): Plan["acme"] {
  if (own_certificate) {
    if (!accept_terms && !acme_directory && !email) return undefined;
    throw invalidArguments("--own-certificate orders nothing, so leave out the flags for ACME");
  }
  if (!accept_terms) {
    const terms = acme_directory ? "its terms" : "https://letsencrypt.org/repository/";
    throw invalidArguments(
      `certificates come from ${acme_directory ?? "Let's Encrypt"}: read ${terms} and add --accept-terms, or give ${alternative}`,
    );
  }
  if (acme_directory && !(acme_directory.startsWith("https://") && URL.canParse(acme_directory))) {
    throw invalidArguments("--acme-directory must be an https URL");
  }
  if (email && !/^[^\s@]+@[^\s@]+$/.test(email)) throw invalidArguments("--email is not an email address");
  return { directoryUrl: acme_directory ?? letsEncrypt, email };
}

function onCloudflare(url: URL, machines: Plan["machines"], flags: InitFlags): Plan {
  const stray = selfHostedFlags.find((name) => flags[name] !== undefined);
  if (stray) throw invalidArguments(`--${stray.replaceAll("_", "-")} is for a self-hosted edge`);
  if (url.port) throw invalidArguments("on Cloudflare the domain takes no port");
  const hidden = machines.find(({ publicIp }) => isPrivate(publicIp));
  if (hidden) throw invalidArguments(`Cloudflare cannot reach ${hidden.publicIp}: give PUBLIC_IP,PRIVATE_IP`);
  const domain = url.hostname;
  const zone = flags.zone ? baseUrl(flags.zone).hostname : domain;
  if (!`.${domain}`.endsWith(`.${zone}`)) throw invalidArguments(`${domain} is not in the zone ${zone}`);
  const connectUrl = new URL(`https://connect.${domain}`);
  const location = locationNamed(flags.location ?? "");
  if (flags.location !== undefined && !location)
    throw invalidArguments(`--location must be one of ${locations.join(", ")}`);
  return {
    kind: "cloudflare",
    domain,
    zone,
    location,
    url,
    connectUrl,
    httpPort: 80,
    machines,
    acme: undefined,
  };
}

function selfHosted(url: URL, machines: Plan["machines"], flags: InitFlags): Plan {
  if (flags.zone) throw invalidArguments("--zone is for Cloudflare");
  if (flags.location) throw invalidArguments("--location is for Cloudflare");
  const exposed = machines.length > 1 && machines.find(({ privateIp }) => !privateIp);
  if (exposed) {
    throw invalidArguments(
      `the edge and its relays talk in the clear, so they need a private network or WireGuard: give --relay ${exposed.publicIp},PRIVATE_IP`,
    );
  }
  const httpPort = Number(flags.http_port ?? 80);
  if (!Number.isInteger(httpPort) || httpPort < 1 || httpPort > 65_535) {
    throw invalidArguments("--http-port must be from 1 to 65535");
  }
  const domain = url.hostname;
  const acme = acmeFrom(flags);
  const inherited = flags.from === undefined ? undefined : readVariables(join(flags.from, "edge.env"));
  if (inherited) checkEdgeVariables(inherited);
  return {
    kind: "self-hosted",
    domain,
    zone: domain,
    url,
    connectUrl: url,
    httpPort,
    machines,
    acme,
    inherited,
  };
}

export function planFrom(kind: Plan["kind"], domain: string, flags: InitFlags): Plan {
  return (kind === "cloudflare" ? onCloudflare : selfHosted)(
    baseUrl(domain),
    machinesFrom(flags.relay ?? []),
    flags,
  );
}
