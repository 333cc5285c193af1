import { defineErrors } from "./error.ts";

export const relayErrors = defineErrors({
  CANNOT_LISTEN: {
    status: 500,
    message: "cannot listen",
    help: "Stop the program that has the port, or choose another address. Port 0 takes any free port.",
  },
  RELAY_DRAINING: {
    status: 503,
    message: "relay is shutting down",
    help: "Connect again: another relay will take the tunnel, or this one once it has restarted.",
  },
  TOO_MANY_TUNNELS: {
    status: 503,
    message: "relay is full",
    help: "The relay holds upstream.max_tunnels tunnels. Raise that, or add a relay.",
  },
  RELAY_BUSY: {
    status: 503,
    message: "too many agents are connecting",
    help: "The relay admits agents at a pace that leaves time for requests. Connect again; agents do so by themselves.",
  },
  BAD_HELLO: {
    status: 400,
    message: "bad first message from the agent",
    help: "An agent that sends culvert-protocol must begin with a hello message. Update the agent.",
  },
  HELLO_MISSING: {
    status: 408,
    message: "no first message from the agent",
    help: "The tunnel opened, but the agent's hello did not arrive in time. Check the network, and any proxy between them.",
  },
  TUNNEL_MOVED: {
    status: 503,
    message: "tunnel dropped so that the agent reconnects",
    help: "The relay is draining or rebalancing. Nothing needs doing.",
  },
  POLICY_NEEDS_EDGE: {
    status: 400,
    message: "modules need an edge",
    help: "This relay has no edge to run the modules, so the endpoint would be unguarded. Set edge.url on the relay, or drop the module flags.",
  },
  COMMAND_FAILED: {
    status: 400,
    message: "the agent did not carry out the command",
    help: "Only Culvert's own agent takes commands, and it may refuse one.",
  },
  BAD_REQUEST: {
    status: 400,
    message: "bad request",
    help: "The request is not HTTP/1.1 that a relay can pass on. Check the client, and whether the port speaks TLS.",
  },
  HEADERS_TOO_LARGE: {
    status: 431,
    message: "request headers too large",
    help: "Send fewer or smaller headers, or raise proxy.http.max_header_bytes on the relay.",
  },
  REQUEST_TIMEOUT: {
    status: 408,
    message: "request timeout",
    help: "The client sent its request too slowly. The limits are under proxy.http on the relay.",
  },
  TOO_MANY_HEADS: {
    status: 503,
    message: "too many large requests are arriving",
    help: "Many clients are sending this relay large headers slowly. Try again, or send smaller headers.",
  },
});
