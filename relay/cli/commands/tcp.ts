import type { Command } from "../../config/command.ts";
import { tcpFlags } from "../agent/flags.ts";
import { oneTunnel } from "../agent/one-tunnel.ts";

export const command: Command = {
  ...oneTunnel("tcp", tcpFlags),
  about: "Put a TCP service online at a public address. ADDR is a port, HOST:PORT or unix:PATH.",
  examples: ["22", "5432 --remote-addr tcp.example.com:20001 --cidr-allow 203.0.113.0/24"],
};
