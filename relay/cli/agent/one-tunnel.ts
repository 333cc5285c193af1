import { unsupportedIn } from "../../agent/config/foreign-keys.ts";
import type { TunnelKeys } from "../../agent/config/schema.ts";
import { ngrokSpec } from "../../agent/config/specs.ts";
import { Agent } from "../../agent/run/agent.ts";
import { invalidTunnel, type TunnelSpec } from "../../agent/spec/spec.ts";
import type { Flag } from "../../config/flags.ts";
import { keysFromFlags, loadSettings, readArguments, type Usage } from "./arguments.ts";
import { agentFlags, tunnelFlags } from "./flags.ts";

/** `culvert http`, `tcp` or `tls`. */
export async function runOneTunnel(
  proto: TunnelSpec["protocol"],
  args: string[],
  ownFlags: Flag[],
  text: Pick<Usage, "about" | "examples">,
): Promise<void> {
  const flags = [...ownFlags, ...tunnelFlags];
  const groups = { Tunnel: flags, Agent: agentFlags };
  const parsed = await readArguments(
    args,
    { ...text, synopsis: `${proto} ADDR [flags]`, flags: groups, modules: proto },
    ["ADDR"],
  );
  if (!parsed) return;
  const keys = { ...keysFromFlags<TunnelKeys>(parsed, flags), proto, addr: parsed.positionals[0] as string };
  const unsupported = unsupportedIn(keys);
  if (unsupported) throw invalidTunnel(unsupported);
  const spec = { ...ngrokSpec(keys, proto), policy: parsed.policy };
  const { settings } = await loadSettings(parsed, agentFlags);
  const agent = await Agent.start(settings, "ngrok");
  const served = agent.serve([spec]);
  // Says at once if nothing listens there. A raw service may take any connection for a client, so it is left alone.
  if (proto === "http" && !spec.health)
    for (const listener of agent.tunnels.listeners) listener.checkService();
  await served;
}
