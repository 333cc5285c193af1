import { tcpFlags } from "../agent/flags.ts";
import { runOneTunnel } from "../agent/one-tunnel.ts";

export function run(args: string[]): Promise<void> {
  return runOneTunnel("tcp", args, tcpFlags, {
    about: "Put a TCP service online at a public address. ADDR is a port, HOST:PORT or unix:PATH.",
    examples: ["tcp 22", "tcp 5432 --remote-addr tcp.example.com:20001 --cidr-allow 203.0.113.0/24"],
  });
}
