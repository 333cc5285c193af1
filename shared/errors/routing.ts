import { defineErrors } from "./error.ts";

/** Errors that the edge and the relays both give. */
export const routingErrors = defineErrors({
  MISSING_ENDPOINT: {
    status: 400,
    message: "missing endpoint id",
    help: "Name the endpoint as the first label of the host name, or in the x-piko-endpoint header.",
  },
  INVALID_ENDPOINT: {
    status: 400,
    message: "invalid endpoint id",
    help: "An endpoint name is 1 to 253 visible ASCII characters, with none of / \\ ? # % and no comma.",
  },
  NO_UPSTREAM: {
    status: 502,
    message: "no available upstreams",
    help: "No agent serves this endpoint now. Check the name, and that its agent is running and connected.",
  },
  UPSTREAM_UNREACHABLE: {
    status: 502,
    message: "upstream unreachable",
    help: "The tunnel is up, but the service behind it did not answer. Check that it runs at the address given to the agent.",
  },
  UPSTREAM_TIMEOUT: {
    status: 504,
    message: "upstream timeout",
    help: "The service sent no response headers in time. Check the service, or give the agent a longer --timeout.",
  },
  BAD_SIGNATURE: {
    status: 401,
    message: "request not signed by the edge",
    help: "Send requests to the public URL, not to a relay. If you did, check that the worker and the relays share one edge secret and that their clocks agree.",
  },
  STALE_ROUTE: {
    status: 503,
    message: "endpoint changed during the request",
    help: "The endpoint's policy changed while the request was on its way, and no service saw it. Send it again.",
  },
  WRONG_PROTOCOL: {
    status: 403,
    message: "endpoint does not accept this protocol",
    help: "Reach an HTTP endpoint with HTTP, and a TCP endpoint with `culvert forward` or at its TCP address.",
  },
  BROWSER_REFUSED: {
    status: 403,
    message: "a web page may not open this connection",
    help: "Tunnels and raw TCP dials are for agents and `culvert forward`. From another program, send no Origin header.",
  },
  POLICY_CONFLICT: {
    status: 409,
    message: "endpoint is live with a different policy",
    help: "Every upstream of an endpoint must ask for the same protocol and modules. Use the same flags, stop the others first, or pick another name.",
  },
  EDGE_UNAVAILABLE: {
    status: 503,
    message: "edge unavailable",
    help: "The relay cannot reach the edge, so it cannot check this now. Check edge.url and edge.secret on the relay.",
  },
  NOT_FOUND: { status: 404, message: "not found", help: "Check the path and the method." },
  INTERNAL: {
    status: 500,
    message: "internal error",
    help: "This is a fault in Culvert. Its log has the cause.",
  },
});
