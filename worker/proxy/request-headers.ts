import { hopByHopHeaders, internalPrefix, isIdentityHeader } from "../../shared/headers.ts";

/** The client's headers, less those that are hop-by-hop, internal or the edge's to set. */
export function cleanHeaders(request: Request): Headers {
  const headers = new Headers();
  let connection = "keep-alive";
  request.headers.forEach((value, name) => {
    if (name === "connection") connection = value;
    if (hopByHopHeaders.has(name) || name.startsWith(internalPrefix) || isIdentityHeader(name)) return;
    headers.append(name, value);
  });
  if (connection !== "keep-alive") {
    for (const name of connection.match(/[\w!#$%&'*+.^`|~-]+/g) ?? []) headers.delete(name);
  }
  return headers;
}
