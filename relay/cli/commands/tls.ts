import { domainFlags, tlsFlags } from "../agent/flags.ts";
import { runOneTunnel } from "../agent/one-tunnel.ts";

export function run(args: string[]): Promise<void> {
  return runOneTunnel("tls", args, [...domainFlags, ...tlsFlags], {
    about:
      "Put a service online at the relays' TLS port, by server name. TLS passes through to it unless the agent\n" +
      "or the relay is told to end it. ADDR is a port, HOST:PORT or unix:PATH.",
    examples: [
      "tls 8443 --domain app.example.com",
      "tls 8080 --domain app.example.com --crt app.crt --key app.key",
      "tls 6379 --domain cache.example.com --terminate-at relay",
    ],
  });
}
