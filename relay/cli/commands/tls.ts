import type { Command } from "../../config/command.ts";
import { domainFlags, tlsFlags } from "../agent/flags.ts";
import { oneTunnel } from "../agent/one-tunnel.ts";

export const command: Command = {
  ...oneTunnel("tls", [...domainFlags, ...tlsFlags]),
  about:
    "Put a service online at the relays' TLS port, by server name. TLS passes through to it unless the agent\n" +
    "or the relay is told to end it. ADDR is a port, HOST:PORT or unix:PATH.",
  examples: [
    "8443 --domain app.example.com",
    "8080 --domain app.example.com --crt app.crt --key app.key",
    "6379 --domain cache.example.com --terminate-at relay",
  ],
};
