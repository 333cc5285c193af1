import type { IncomingMessage } from "node:http";
import { NameCache } from "../../../shared/cache/name-cache.ts";
import { hopByHopHeaders, hyphenated, internalPrefix, isIdentityHeader } from "../../../shared/headers.ts";
import type { Call } from "./call.ts";

/** `own`: the relay writes it itself. `platform`: Cloudflare adds it to a worker's requests. */
type Kind = "plain" | "hop" | "own" | "identity" | "platform";

function classify(name: string): Kind {
  if (hopByHopHeaders.has(name) || name.startsWith(internalPrefix)) return "hop";
  if (/^(host$|content-length$|http2-settings$|x-forwarded-(for|host|proto)$|x-pi[kc]o-)/.test(name)) {
    return "own";
  }
  if (isIdentityHeader(name)) return "identity";
  if (/^(cf-|cdn-loop$|x-real-ip$|true-client-ip$)/.test(name)) return "platform";
  return "plain";
}

const kinds = new NameCache((name) => classify(hyphenated(name.toLowerCase())));

/** The headers that a Connection header makes hop-by-hop; undefined in the usual case of none. */
export function namedIn(connection: string | undefined): Set<string> | undefined {
  if (!connection || connection === "keep-alive" || connection === "close") return undefined;
  return new Set(connection.split(",").map((name) => name.trim().toLowerCase()));
}

/** The header lines that go on to a service or a relay, but for Host, X-Forwarded-*, Upgrade and `call.restore`. */
export function requestLines({ rawHeaders, headers }: IncomingMessage, call: Call): string {
  const named = namedIn(headers.connection);
  const signed = call.from === "edge" || call.from === "peer";
  let lines = "";
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index] as string;
    const kind = kinds.get(name);
    const passes =
      kind === "plain" || (kind === "identity" && signed) || (kind === "platform" && call.from !== "edge");
    if (!passes || named?.has(name.toLowerCase())) continue;
    if (!(call.restore && Object.hasOwn(call.restore, name.toLowerCase()))) {
      lines += `${name}: ${rawHeaders[index + 1]}\r\n`;
    }
  }
  // The framing is the one that our own parser used, whatever Connection names.
  const encoding = headers["transfer-encoding"];
  const length = headers["content-length"];
  if (encoding) return `${lines}Transfer-Encoding: ${encoding}\r\n`;
  return length === undefined ? lines : `${lines}Content-Length: ${length}\r\n`;
}

/** A visitor's headers, less those that are hop-by-hop, internal, or only a front door's to set. */
export function visitorFields(rawHeaders: string[], connection: string | undefined): string[] {
  const named = namedIn(connection);
  const kept: string[] = [];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index] as string;
    const kind = kinds.get(name);
    if ((kind === "plain" || kind === "own") && !named?.has(name.toLowerCase()))
      kept.push(name, rawHeaders[index + 1] as string);
  }
  return kept;
}

/** The lines of the headers that a policy has left. `hasBodyInHand`: nobody waits for a 100 any more. */
export function policyLines(fields: string[], hasBodyInHand: boolean): string {
  let lines = "";
  for (let index = 0; index < fields.length; index += 2) {
    const name = fields[index] as string;
    if (kinds.get(name) === "own" || (hasBodyInHand && name.toLowerCase() === "expect")) continue;
    lines += `${name}: ${fields[index + 1]}\r\n`;
  }
  return lines;
}

/** No module has seen a request's trailers, and some servers take them for headers. So none may say who calls. */
export function trailerFields(trailers: string[]): string[] {
  return trailers.flatMap((name, index) => {
    const passes =
      index % 2 === 0 && kinds.get(name) === "plain" && !/^(authorization|cookie|forwarded)$/i.test(name);
    return passes ? [name, trailers[index + 1] as string] : [];
  });
}

export function upgradeLines(protocol: string | undefined): string {
  return `Connection: Upgrade\r\nUpgrade: ${protocol}\r\n`;
}

/** The head of a request as a service gets it. */
export function serviceHead(call: Call, lines: string): string {
  const { restore, forwardedFor } = call;
  let head = `${call.method} ${call.target} HTTP/1.1\r\nHost: ${call.host}\r\n${lines}`;
  if (restore?.["x-forwarded-for"] === undefined && forwardedFor)
    head += `X-Forwarded-For: ${forwardedFor}\r\n`;
  if (restore?.["x-forwarded-host"] === undefined) head += `X-Forwarded-Host: ${call.clientHost}\r\n`;
  if (restore?.["x-forwarded-proto"] === undefined) head += `X-Forwarded-Proto: ${call.scheme}\r\n`;
  for (const name in restore) if (restore[name]) head += `${name}: ${restore[name]}\r\n`;
  return `${head}\r\n`;
}

/** The names and values of a response that go on to the client. */
export function responseFields(fields: string[], connection: string): string[] {
  const named = namedIn(connection);
  const kept: string[] = [];
  for (let index = 0; index < fields.length; index += 2) {
    const name = fields[index] as string;
    if (kinds.get(name) !== "hop" && !named?.has(name.toLowerCase()))
      kept.push(name, fields[index + 1] as string);
  }
  return kept;
}

/** `name` is in lower case. */
export function findField(fields: string[], name: string): string | undefined {
  for (let index = 0; index < fields.length; index += 2) {
    const candidate = fields[index] as string;
    if (candidate.length === name.length && candidate.toLowerCase() === name) return fields[index + 1];
  }
  return undefined;
}
