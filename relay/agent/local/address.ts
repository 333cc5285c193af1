import { isAbsolute, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { formatAddress, parseAddress } from "../../config/address.ts";
import { bareHost } from "../connect/network.ts";
import { invalidTunnel, type TunnelSpec } from "../spec/spec.ts";

export type ServiceAddress =
  /** `prefix` goes before each request's path. */
  | { kind: "tcp"; host: string; port: number; tls: boolean; prefix: string }
  | { kind: "unix"; path: string }
  | { kind: "folder"; path: string };

const forms = "give a port, HOST:PORT, a URL, unix:PATH or file://FOLDER";
const defaultPorts: Record<string, number> = { "http:": 80, "https:": 443, "tls:": 443 };

function folderPath(text: string): string {
  const rest = text.replace(/^file:(\/\/(localhost(?=\/))?)?/i, "");
  if (!rest.startsWith("/")) return resolve(rest);
  // People write file://$PWD, so # and ? are part of the name, and so is a % that starts no escape.
  const escaped = rest.replace(/[#?]|%(?![\da-f]{2})/gi, encodeURIComponent);
  try {
    return fileURLToPath(`file://${escaped}`);
  } catch {
    throw invalidTunnel("the folder's URL has a % escape that is not valid; write % itself as %25");
  }
}

function fromUrl(text: string, protocol: TunnelSpec["protocol"]): ServiceAddress {
  const url = /^(https?|tcp|tls):/i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  const port = url && Number(url.port || defaultPorts[url.protocol]);
  if (!url?.hostname || !port) throw invalidTunnel(`the service's URL is not valid: ${forms}`);
  if (url.username || url.password || url.search || url.hash) {
    throw invalidTunnel("the service's URL may hold no user, password, query or fragment");
  }
  const prefix = url.pathname.replace(/(?<!\/)\/+$/, "");
  if (prefix && protocol !== "http") throw invalidTunnel("only an HTTP service's URL may have a path");
  return { kind: "tcp", host: bareHost(url), port, tls: /^(https|tls):/.test(url.protocol), prefix };
}

/** Reads `3000`, `host:3000`, `[::1]:3000`, a URL, `unix:PATH` (or an absolute path) and `file://FOLDER`. */
export function parseServiceAddress(given: string, protocol: TunnelSpec["protocol"]): ServiceAddress {
  const text = given.trim();
  if (/^file:(?!\d+$)/i.test(text)) {
    if (protocol !== "http") throw invalidTunnel("a folder can be served only over HTTP");
    return { kind: "folder", path: folderPath(text) };
  }
  const socketPath = /^unix:(?!\d+$)(?:\/\/)?(.+)/i.exec(text)?.[1] ?? (isAbsolute(text) ? text : undefined);
  if (socketPath) return { kind: "unix", path: resolve(socketPath) };
  if (text.includes("://")) return fromUrl(text, protocol);
  // A bare host means port 80, but a bare word is more often a slip.
  const defaultPort = protocol === "http" && /\.|^localhost$/.test(text) ? 80 : undefined;
  const address = parseAddress(/^\d+$/.test(text) ? `:${text}` : text, defaultPort);
  if (!address?.port) throw invalidTunnel(`the service's address is not valid: ${forms}`);
  const tls = protocol === "http" && address.port === 443;
  return { kind: "tcp", host: address.host || "localhost", port: address.port, tls, prefix: "" };
}

/** The Host header that a client would send if it called the service directly. */
export function hostOf(address: ServiceAddress): string {
  if (address.kind !== "tcp") return "localhost";
  return formatAddress(address).replace(address.tls ? /:443$/ : /:80$/, "");
}

export function describeAddress(address: ServiceAddress, protocol: TunnelSpec["protocol"]): string {
  if (address.kind !== "tcp") return `${address.kind === "unix" ? "unix:" : "file://"}${address.path}`;
  if (protocol !== "http") return formatAddress(address);
  return `${address.tls ? "https" : "http"}://${formatAddress(address)}${address.prefix}`;
}
