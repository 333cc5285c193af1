import { defineErrors } from "./error.ts";

export const deployErrors = defineErrors({
  INIT_NOT_WRITTEN: {
    status: 409,
    message: "nothing was written",
    help: "`culvert init` never replaces a file, as its secrets may be in use. Give --out a new folder that you can write to.",
  },
  PUBLIC_PORT_UNUSABLE: {
    status: 500,
    message: "cannot open a public port",
    help: "Stop what holds the port, or choose others with --port, --http-port and --bind-host. A port under 1024 needs root or CAP_NET_BIND_SERVICE.",
  },
  RELAY_NOT_LINKED: {
    status: 404,
    message: "the relay is not linked to the edge",
    help: "The edge probes only relays that are linked to it. Read the relay's log for the reason.",
  },
});
