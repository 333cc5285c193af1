import type { ListenerKeys } from "../../agent/config/schema.ts";
import { listenerSpec } from "../../agent/config/specs.ts";
import { Agent } from "../../agent/run/agent.ts";
import { invalidArguments, type ParsedFlags } from "../../config/flags.ts";
import { keysFromFlags, loadSettings } from "../agent/arguments.ts";
import { agentFlags, httpFlags, pikoHttpFlags, remoteAddrFlags, tunnelFlags } from "../agent/flags.ts";
import { readSubcommand } from "../agent/subcommands.ts";

const subcommands = {
  http: {
    synopsis: "agent http ENDPOINT ADDR [flags]",
    about:
      "Serve an endpoint from an HTTP service.\nADDR is a port, HOST:PORT, a URL, unix:PATH or file://FOLDER.",
    positionals: ["ENDPOINT", "ADDR"],
    flags: {
      Agent: agentFlags,
      Tunnel: [...httpFlags, ...tunnelFlags, ...pikoHttpFlags],
    },
    modules: "http" as const,
    examples: [
      "agent http my-app 3000",
      "agent http my-app 10.0.0.5:8080 --connect.url https://relay.example.com:8001",
    ],
  },
  tcp: {
    synopsis: "agent tcp ENDPOINT ADDR [flags]",
    about:
      "Serve an endpoint from a TCP service.\nADDR is a port, HOST:PORT or unix:PATH. Reach it with `culvert forward`.",
    positionals: ["ENDPOINT", "ADDR"],
    flags: {
      Agent: agentFlags,
      Tunnel: [...remoteAddrFlags, ...tunnelFlags],
    },
    modules: "tcp" as const,
    examples: ["agent tcp my-db 5432"],
  },
  start: {
    synopsis: "agent start [flags]",
    about: "Serve every listener of a config file.\nSIGHUP reloads the file.",
    positionals: [],
    flags: { Agent: agentFlags },
    examples: ["agent start --config.path agent.yaml"],
  },
};

export async function run(args: string[]): Promise<void> {
  const chosen = await readSubcommand("agent", args, subcommands);
  if (!chosen) return;
  const { name, parsed } = chosen;
  if (name === "start") return start(parsed);
  const { settings } = await loadSettings(parsed, agentFlags);
  const [endpoint_id = "", addr = ""] = parsed.positionals;
  const keys = keysFromFlags<ListenerKeys>(parsed, subcommands[name].flags.Tunnel);
  const spec = listenerSpec({ ...keys, endpoint_id, addr, protocol: name }, endpoint_id);
  const specs = [{ ...spec, policy: parsed.policy }];
  await (await Agent.start(settings, "piko")).serve(specs);
}

async function start(parsed: ParsedFlags): Promise<void> {
  const { isEmpty, makePlan } = await import("../../agent/run/plan.ts");
  const { runUnattended } = await import("../../agent/run/unattended.ts");
  await runUnattended("piko", async () => {
    const loaded = await loadSettings(parsed, agentFlags);
    const plan = await makePlan(loaded, loaded.file);
    if (isEmpty(plan)) throw invalidArguments("no listeners are configured; name a file with --config.path");
    return plan;
  });
}
