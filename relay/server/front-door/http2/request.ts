import { type IncomingHttpHeaders, METHODS } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import { validName, validTarget, validValue } from "../../../http1/syntax.ts";
import type { VisitorRequest } from "../../proxy/visitor.ts";

export interface Http2Request extends VisitorRequest {
  readonly socket: ServerHttp2Stream;
  /** Why it cannot be passed on as HTTP/1, if it cannot. */
  readonly fault: string | undefined;
}

/** Those that the HTTP/1 port takes, so that the next relay does too. */
const methods = new Set(METHODS.filter((method) => method !== "CONNECT"));

/** A stream's head in the terms of HTTP/1. `headers` is Node's object of `fields`, and is changed. */
export function requestOf(
  stream: ServerHttp2Stream,
  headers: IncomingHttpHeaders,
  fields: string[],
): Http2Request {
  const { ":method": method = "", ":path": url = "" } = headers as Record<string, string>;
  const host = (headers[":authority"] as string | undefined) ?? headers.host ?? "";
  const rawHeaders = ["host", host];
  let fault: string | undefined;
  for (let index = 0; index < fields.length; index += 2) {
    const name = fields[index] as string;
    const value = fields[index + 1] as string;
    if (name[0] === ":") continue;
    // nghttp2 has checked them too. A line break here would begin a request that no policy has seen.
    if (!validName.test(name) || !validValue.test(value)) fault = "a control character in a header";
    else if (name === "host" && value.toLowerCase() !== host.toLowerCase()) fault = "Host is not :authority";
    else if (name !== "host" && name !== "cookie") rawHeaders.push(name, value);
  }
  if (!methods.has(method)) fault = "the method is not known";
  if (!validTarget.test(url)) fault = "the target is empty, or holds a space or a control character";
  // Browsers send each cookie in a field of its own, which HTTP/1 does not allow.
  if (headers.cookie !== undefined) rawHeaders.push("cookie", headers.cookie);
  headers.host = host;
  if (headers["content-length"] === undefined) {
    if (!stream.endAfterHeaders) headers["transfer-encoding"] = "chunked";
    else if (/^(POST|PUT|PATCH)$/.test(method)) headers["content-length"] = "0";
  }
  // The method is a label of the metrics.
  return {
    method: methods.has(method) ? method : "",
    url,
    httpVersion: "2.0",
    rawHeaders,
    headers,
    socket: stream,
    fault,
  };
}

/** NTLM takes several requests on one connection of its own, bare or inside Negotiate. Kerberos takes one. */
export function needsHttp1({ headers: { authorization } }: Http2Request): boolean {
  const [, scheme, token = ""] = (authorization && /^(ntlm|negotiate) *(.*)/i.exec(authorization)) || [];
  return scheme?.toLowerCase() === "ntlm" || Buffer.from(token, "base64").includes("NTLMSSP");
}
