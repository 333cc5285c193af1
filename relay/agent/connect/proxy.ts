import type { Agent } from "node:http";
import { BlockList, isIP } from "node:net";
import { isLoopback, parseAddress } from "../../config/address.ts";
import { invalidTunnel } from "../spec/spec.ts";
import { bareHost, isLocalhost } from "./network.ts";

function isThisMachine(url: URL): boolean {
  return isLocalhost(url.hostname) || isLoopback(bareHost(url));
}

function inRange(host: string, range: string): boolean {
  const [network = "", bits] = range.split("/");
  const family = isIP(network) === 6 ? "ipv6" : "ipv4";
  if (!isIP(network) || isIP(network) !== isIP(host) || !/^\d+$/.test(bits ?? "")) return false;
  const list = new BlockList();
  list.addSubnet(network, Math.min(Number(bits), family === "ipv6" ? 128 : 32), family);
  return list.check(host, family);
}

/** An entry of NO_PROXY is `*`, a CIDR range, or an address or domain (with its subdomains) and an optional port. */
function exempts(entry: string, target: URL): boolean {
  const host = bareHost(target);
  if (entry === "*") return true;
  if (entry.includes("/")) return inRange(host, entry);
  const port = Number(target.port || (target.protocol === "https:" ? 443 : 80));
  const named = parseAddress(entry.toLowerCase().replace(/^\*?\./, ""), port);
  if (!named?.host || named.port !== port) return false;
  return host === named.host || (!isIP(host) && host.endsWith(`.${named.host}`));
}

function parseProxyUrl(text: string): URL {
  const full = text.includes("://") ? text : `http://${text}`;
  if (/^(https?|socks[45]?[ah]?):/i.test(full) && URL.canParse(full)) return new URL(full);
  throw invalidTunnel("the proxy must be an http://, https:// or socks5:// URL");
}

/** The proxy that leads to `target` (http or https), if any. One given by name wins over the environment. */
export function proxyFor(target: URL, given?: string, env: NodeJS.ProcessEnv = process.env): URL | undefined {
  if (given) return parseProxyUrl(given);
  const variable = (name: string): string | undefined => env[name] || env[name.toLowerCase()];
  const plain = target.protocol === "http:" ? variable("HTTP_PROXY") : undefined;
  const text = plain || variable("HTTPS_PROXY") || variable("ALL_PROXY");
  const exceptions = variable("NO_PROXY")?.split(/[\s,]+/) ?? [];
  if (!text || exceptions.some((entry) => exempts(entry, target))) return undefined;
  const proxy = parseProxyUrl(text);
  // A proxy on another machine cannot reach this one's loopback.
  return isThisMachine(target) && !isThisMachine(proxy) ? undefined : proxy;
}

export async function proxyAgent(proxy: URL, signal: AbortSignal): Promise<Agent> {
  if (proxy.protocol.startsWith("socks"))
    return new (await import("socks-proxy-agent")).SocksProxyAgent(proxy);
  return new (await import("https-proxy-agent")).HttpsProxyAgent(proxy, { signal });
}
