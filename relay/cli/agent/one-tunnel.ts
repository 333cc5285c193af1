import { unsupportedIn } from "../../agent/config/foreign-keys.ts";
import type { TunnelKeys } from "../../agent/config/schema.ts";
import { ngrokSpec } from "../../agent/config/specs.ts";
import { Agent } from "../../agent/run/agent.ts";
import { invalidTunnel, type TunnelSpec } from "../../agent/spec/spec.ts";
import type { Arguments, Command } from "../../config/command.ts";
import { type Flag, keysFromFlags } from "../../config/flags.ts";
import { agentFlags, tunnelFlags } from "./flags.ts";
import { loadSettings } from "./settings.ts";

/** The flags and the work of `culvert http`, `tcp` or `tls`. */
export function oneTunnel(
  proto: TunnelSpec["protocol"],
  ownFlags: Flag[],
): Omit<Command, "about" | "examples"> {
  const flags = [...ownFlags, ...tunnelFlags];
  return {
    forms: ["ADDR"],
    flags: { Tunnel: flags, Agent: agentFlags },
    modules: proto,
    run: (parsed) => serve(proto, parsed, flags),
  };
}

async function serve(proto: TunnelSpec["protocol"], parsed: Arguments, flags: Flag[]): Promise<void> {
  const keys = { ...keysFromFlags<TunnelKeys>(parsed, flags), proto, addr: parsed.positionals[0] as string };
  const unsupported = unsupportedIn(keys);
  if (unsupported) throw invalidTunnel(unsupported);
  const spec = { ...ngrokSpec(keys, proto), policy: parsed.policy };
  const { settings } = await loadSettings(parsed);
  const agent = await Agent.start(settings, "ngrok");
  const served = agent.serve([spec]);
  // Says at once if nothing listens there. A raw service may take any connection for a client, so it is left alone.
  if (proto === "http" && !spec.health)
    for (const listener of agent.tunnels.listeners) listener.checkService();
  await served;
}
