import { defineErrors } from "./error.ts";

/** What an agent, `culvert forward` or the SDK reports. Each says which side is at fault. */
export const agentErrors = defineErrors({
  RELAY_LOST: {
    status: 503,
    message: "cannot reach the relay",
    help: "Check that the relay is running, and that --connect.url (or CULVERT_CONNECT_URL) names it. To try Culvert on this machine, run `culvert dev`.",
  },
  RELAY_REFUSED: {
    status: 400,
    message: "the relay refused the connection",
    help: "Check --connect.url: an agent needs a relay's upstream port (8001); forward needs its proxy port (8000) or the edge.",
  },
  TOKEN_REFUSED: {
    status: 401,
    message: "the relay refused the token",
    help: "Give a valid token with --connect.token or CULVERT_AUTHTOKEN, or save one with `culvert config add-authtoken`.",
  },
  RELAY_LACKS_FEATURE: {
    status: 400,
    message: "the server cannot do what this tunnel asks",
    help: "Modules, TCP addresses and TLS endpoints need a Culvert relay that is set up for them. Connect to one, or drop those options.",
  },
  SERVICE_DOWN: {
    status: 502,
    message: "the local service did not answer",
    help: "Start the service, or correct the address given to the agent. The relay is not the cause.",
  },
  INVALID_TUNNEL: {
    status: 400,
    message: "invalid tunnel settings",
    help: "Correct the setting named above. docs/agent.md lists them all.",
  },
  TIMEOUT_CAPPED: {
    status: 400,
    message: "the relay has capped the timeout",
    help: "The tunnel serves, with the shorter wait. Lower its timeout, or raise proxy.max_timeout on the relay.",
  },
  LOCAL_PORT_UNAVAILABLE: {
    status: 400,
    message: "cannot listen on a local port",
    help: "Stop the program that holds the port, or choose another. Ports below 1024 may need more rights.",
  },
  TUNNEL_CLOSED: {
    status: 410,
    message: "the tunnel was closed before it was ready",
    help: "It was stopped or replaced while it was still connecting. Start it again if you need it.",
  },
});
