import { lookup as resolve } from "node:dns";
import { isIP, type LookupFunction } from "node:net";
import { parseClientIp } from "../../../shared/ip-rules.ts";
import { moduleLimits } from "../../../shared/limits/modules.ts";
import { callHttp } from "../../http1/call.ts";

/** A cloud's metadata service is link-local, and an agent chooses the URL of its key set. */
export function mayCall(address: string): boolean {
  const range = parseClientIp(address)?.range();
  return range !== undefined && range !== "linkLocal";
}

const lookup: LookupFunction = (hostname, options, done) =>
  resolve(hostname, { ...options, all: true }, (error, found) => {
    const [first, ...others] = found?.filter(({ address }) => mayCall(address)) ?? [];
    if (!first) done(error ?? new Error(`${hostname} has only link-local addresses`), "");
    else if (options.all) done(null, [first, ...others]);
    else done(null, first.address, first.family);
  });

/** The `fetch` of a relay's modules. It follows no redirect, and reads the reply whole. */
export async function fetchOutside(
  address: string,
  { method, headers, signal }: RequestInit,
): Promise<Response> {
  const url = new URL(address);
  const literal = url.hostname.replace(/^\[|\]$/g, "");
  if (isIP(literal) && !mayCall(literal)) throw new Error(`${literal} is a link-local address`);
  const { status, body } = await callHttp(url, {
    method,
    headers: Object.fromEntries(new Headers(headers)),
    signal: signal ?? undefined,
    lookup,
    agent: false,
    maxBytes: moduleLimits.fetchedBytes,
  });
  return new Response(body.length > 0 ? body : null, { status });
}
