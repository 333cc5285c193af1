/** Headers with this prefix pass only between Culvert's own parts: clients and services never set or see one. */
export const internalPrefix = "x-culvert-";

/** Signed `HopFacts`, on a request from the edge or a relay. */
export const hopHeader = "x-culvert-hop";
/** On a relay's reply to a signed request: the code of an error that the relay, not the service, gave. */
export const relayErrorHeader = "x-culvert-error";
/** Beside `relayErrorHeader`, when no service saw the request, so it may be sent elsewhere. */
export const unseenHeader = "x-culvert-unseen";
/**
 * The true status of a relay's reply to the edge that travels as 500. Cloudflare may swap an origin's 502 or
 * 504 for a page of its own, and uses 520 to 530 itself.
 */
export const statusHeader = "x-culvert-status";
/** On a relay's reply to the edge: `DIAL_MS,REUSED` (such as `0.4,1`), when the facts asked for timing. */
export const timingHeader = "x-culvert-timing";

/**
 * Sent as `1` on a WebSocket handshake and echoed by our own servers. On a tunnel it turns on the text
 * messages of tunnel-control.ts; on a TCP WebSocket, the text message `fin` for half-close.
 */
export const extensionHeader = "culvert-protocol";
/** Sent and echoed beside `extensionHeader` when several tunnels may share the connection. */
export const sharingHeader = "culvert-sharing";

export const hopByHopHeaders: ReadonlySet<string> = new Set([
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
]);

/** The name as CGI-style servers read it: they cannot tell an underscore from a hyphen. */
export function hyphenated(name: string): string {
  return name.replaceAll("_", "-");
}

/**
 * Whether a lower-case header name is one that only the edge may set, to tell a service who the client
 * is, with hyphens or underscores.
 */
export function isIdentityHeader(name: string): boolean {
  return /^(ngrok[-_]auth[-_]|x[-_]tls[-_]client[-_])/.test(name);
}

/** The scheme that the first proxy saw, from X-Forwarded-Proto. Any client can send that header. */
export function forwardedScheme(value: string | null | undefined): string | undefined {
  return value?.split(",", 1)[0]?.trim().toLowerCase();
}
