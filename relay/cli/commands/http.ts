import type { Command } from "../../config/command.ts";
import { domainFlags, httpFlags } from "../agent/flags.ts";
import { oneTunnel } from "../agent/one-tunnel.ts";

export const command: Command = {
  ...oneTunnel("http", [...domainFlags, ...httpFlags]),
  about:
    "Put an HTTP service or a folder online. ADDR is a port, HOST:PORT, a URL, unix:PATH or file://FOLDER.",
  examples: [
    "3000",
    "5173 --domain app --host-header rewrite",
    "file:///srv/files --basic-auth alice:correct-horse --compression",
  ],
};
