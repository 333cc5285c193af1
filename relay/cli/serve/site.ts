import { X509Certificate } from "node:crypto";
import { createServer, isIP } from "node:net";
import { resolve } from "node:path";
import { controlLabels } from "../../../shared/endpoint.ts";
import { deployErrors } from "../../../shared/errors/deploy.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { isLocalhost } from "../../agent/connect/network.ts";
import { formatAddress, parseAddress } from "../../config/address.ts";
import { invalidArguments, parseFlags } from "../../config/flags.ts";
import { flagsOf, loadConfig } from "../../config/load.ts";
import { usualServeState } from "../../config/serve-state.ts";
import { readTextFile } from "../../config/text-file.ts";
import { relaySchema } from "../../server/config/schema.ts";
import { listen } from "../../server/listen/listen.ts";
import { covers, loadCertificate } from "../../server/ports/tls/certificate-files.ts";
import { acmeFrom, baseUrl, type InitFlags, letsEncrypt, type Plan } from "../init/plan.ts";

export interface SiteFlags extends Pick<InitFlags, "accept_terms" | "acme_directory" | "email"> {
  state?: string;
  port?: number;
  http_port?: number;
  bind_host?: string;
  cert?: string;
  key?: string;
  root_cas?: string;
}

/** What `culvert serve` was asked to run, checked. Every path is absolute. */
export interface Site {
  domain: string;
  state: string;
  port: number;
  httpPort: number;
  /** Empty for every address. */
  bindHost: string;
  acme: Plan["acme"];
  certificate: { cert: string; key: string } | undefined;
  /** A file with the private authority, which the relay's ACME client and agents must trust. */
  rootCas: string | undefined;
  relayArgs: string[];
  /** How long the relay may take to drain. */
  graceMs: number;
  warnings: string[];
}

function ownCertificate(
  domain: string,
  flags: SiteFlags,
  warnings: string[],
): Pick<Site, "certificate" | "rootCas"> {
  const rootCas = flags.root_cas === undefined ? undefined : resolve(flags.root_cas);
  if (rootCas && !readTextFile(rootCas).includes("-----BEGIN CERTIFICATE-----"))
    throw invalidArguments(`--root-cas: ${rootCas} holds no PEM certificate`);
  if (flags.cert === undefined && flags.key === undefined) return { certificate: undefined, rootCas };
  if (!flags.cert || !flags.key) throw invalidArguments("give both --cert and --key");
  const [cert, key] = [resolve(flags.cert), resolve(flags.key)];
  // The relay's flags for them are lists.
  if (`${cert}${key}`.includes(","))
    throw invalidArguments("the paths of --cert and --key cannot hold a comma");
  const loaded = loadCertificate(cert, key, "--cert and --key");
  if (loaded.expiresAtMs < Date.now())
    throw invalidArguments(`--cert: ${cert} expired on ${loaded.leaf.validTo}`);
  if (!flags.accept_terms) {
    const wanted = `get one for ${domain} and *.${domain}`;
    if (!covers(loaded, domain)) throw invalidArguments(`--cert: ${cert} is not for ${domain}; ${wanted}`);
    if (!covers(loaded, `${controlLabels.dashboard}.${domain}`))
      warnings.push(
        `${cert} does not cover the dashboard, nor any endpoint that it does not name; ${wanted}`,
      );
  }
  // A chain that ends in its own root can be given to agents as it is, unless other names have another authority.
  const last = new X509Certificate(
    loaded.chainPem.slice(loaded.chainPem.lastIndexOf("-----BEGIN CERTIFICATE-----")),
  );
  return {
    certificate: { cert, key },
    rootCas: rootCas ?? (!flags.accept_terms && last.verify(last.publicKey) ? cert : undefined),
  };
}

export function siteFrom(given: string, flags: SiteFlags, relayArgs: string[]): Site {
  const url = /^localhost(:\d{1,4}|:[1-5]\d{4})?$/i.test(given)
    ? new URL(`https://${given}`)
    : baseUrl(given);
  const domain = url.hostname;
  const { port = Number(url.port || 443), http_port: httpPort = 80, state = usualServeState() } = flags;
  if (url.port && Number(url.port) !== port)
    throw invalidArguments("DOMAIN:PORT and --port disagree; give one");
  for (const [name, value] of Object.entries({ port, "http-port": httpPort })) {
    if (value < 0 || value > 65_535) throw invalidArguments(`--${name} must be from 0 to 65535`);
  }
  if (port && port === httpPort) throw invalidArguments("--port and --http-port must differ");
  if (!state) throw invalidArguments("--state needs a folder");
  const bindHost = flags.bind_host ?? (isLocalhost(domain) ? "127.0.0.1" : "");
  if (flags.bind_host !== undefined && !isIP(bindHost))
    throw invalidArguments("--bind-host takes an IP address, with no port");

  const warnings: string[] = [];
  const { certificate, rootCas } = ownCertificate(domain, flags, warnings);
  const orders = !certificate || flags.accept_terms || flags.acme_directory || flags.email;
  if (orders && isLocalhost(domain) && !flags.acme_directory)
    throw invalidArguments(
      `no public authority certifies ${domain}: give --cert and --key, or use culvert dev`,
    );
  const { accept_terms, acme_directory, email } = flags;
  const acme = orders
    ? acmeFrom({ accept_terms, acme_directory, email }, "only --cert and --key")
    : undefined;

  const parsed = parseFlags(relayArgs, flagsOf(relaySchema));
  if (parsed.positionals.length > 0)
    throw invalidArguments("expected one DOMAIN; flags for the relay go after --");
  const site = {
    domain,
    state: resolve(state),
    port,
    httpPort,
    bindHost,
    acme,
    certificate,
    rootCas,
    relayArgs,
    warnings,
  };
  // The relay checks its settings again. A mistake in them should show before anything starts or is installed.
  const whole = parseFlags(relayFlags({ ...site, graceMs: 0 }, "http://127.0.0.1"), flagsOf(relaySchema));
  return {
    ...site,
    graceMs: loadConfig(relaySchema, whole, { ...process.env, CULVERT_EDGE_SECRET: "unused" }).grace_period,
  };
}

/** Flags from their values. One with no value is left out, and `true` is a switch. */
export function asFlags(values: Record<string, string | number | boolean | undefined>): string[] {
  return Object.entries(values).flatMap(([name, value]) => {
    if (!value) return [];
    return value === true ? `--${name}` : `--${name}=${value}`;
  });
}

export function relayFlags(site: Site, edgeUrl: string): string[] {
  const { bindHost: host, acme, certificate } = site;
  const inner = "127.0.0.1:0";
  const own = asFlags({
    "cluster.node-id": "relay-1",
    "edge.url": edgeUrl,
    "proxy.bind-addr": inner,
    "upstream.bind-addr": inner,
    "admin.bind-addr": inner,
    "cluster.gossip.bind-addr": inner,
    "ports.tcp.bind-host": host,
    "ports.http.bind-addr": formatAddress({ host, port: site.httpPort }),
    "ports.http.redirect": true,
    "ports.tls.bind-addr": formatAddress({ host, port: site.port }),
    "ports.tls.accept-agents": true,
    "ports.tls.certs": certificate?.cert,
    "ports.tls.keys": certificate?.key,
    "ports.acme.directory-url": acme?.directoryUrl,
    "ports.acme.accept-terms": Boolean(acme),
    "ports.acme.email": acme?.email,
    // It replaces the usual authorities, one of which signs Let's Encrypt's directory.
    "ports.acme.root-cas": acme?.directoryUrl !== letsEncrypt && acme && site.rootCas,
  });
  return [...own, ...site.relayArgs];
}

/** Sees that both public ports can be opened, and picks those given as 0, since the edge must know its URL first. */
export async function withOpenPorts(site: Site): Promise<Site> {
  const servers = [createServer(), createServer()] as const;
  const open = async (at: 0 | 1, flag: string, port: number): Promise<number> => {
    const address = formatAddress({ host: site.bindHost, port });
    const server = servers[at].on("connection", (socket) => socket.destroy());
    const bound = await listen(server, address, flag).catch((error: CulvertError) => {
      const denied = (error.cause as NodeJS.ErrnoException).code === "EACCES";
      throw new CulvertError(
        deployErrors.PUBLIC_PORT_UNUSABLE,
        denied ? `${flag} ${port} needs privileges` : error.detail,
      );
    });
    return parseAddress(bound)?.port ?? port;
  };
  try {
    return {
      ...site,
      port: await open(0, "--port", site.port),
      httpPort: await open(1, "--http-port", site.httpPort),
    };
  } finally {
    for (const server of servers) server.close();
  }
}

export function urlOf({ domain, port }: Site): URL {
  return new URL(`https://${domain}:${port}`);
}
