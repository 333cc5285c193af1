import type { ListenerKeys } from "../../agent/config/schema.ts";
import { listenerSpec } from "../../agent/config/specs.ts";
import { Agent } from "../../agent/run/agent.ts";
import type { Arguments, Command, CommandGroup } from "../../config/command.ts";
import { type Flag, invalidArguments, keysFromFlags } from "../../config/flags.ts";
import { agentFlags, httpFlags, pikoHttpFlags, remoteAddrFlags, tunnelFlags } from "../agent/flags.ts";
import { loadSettings } from "../agent/settings.ts";

function oneListener(protocol: "http" | "tcp", flags: Flag[]): Omit<Command, "about" | "examples"> {
  return {
    forms: ["ENDPOINT ADDR"],
    flags: { Agent: agentFlags, Tunnel: flags },
    modules: protocol,
    async run(parsed) {
      const { settings } = await loadSettings(parsed);
      const [endpoint_id = "", addr = ""] = parsed.positionals;
      const keys = keysFromFlags<ListenerKeys>(parsed, flags);
      const spec = listenerSpec({ ...keys, endpoint_id, addr, protocol }, endpoint_id);
      await (await Agent.start(settings, "piko")).serve([{ ...spec, policy: parsed.policy }]);
    },
  };
}

async function start(parsed: Arguments): Promise<void> {
  const { isEmpty, makePlan } = await import("../../agent/run/plan.ts");
  const { runUnattended } = await import("../../agent/run/unattended.ts");
  await runUnattended("piko", async () => {
    const loaded = await loadSettings(parsed);
    const plan = await makePlan(loaded, loaded.file);
    if (isEmpty(plan)) throw invalidArguments("no listeners are configured; name a file with --config.path");
    return plan;
  });
}

export const command: CommandGroup = {
  about: "Serve an endpoint, with Piko's arguments.",
  commands: {
    http: {
      ...oneListener("http", [...httpFlags, ...tunnelFlags, ...pikoHttpFlags]),
      about:
        "Serve an endpoint from an HTTP service.\nADDR is a port, HOST:PORT, a URL, unix:PATH or file://FOLDER.",
      examples: ["my-app 3000", "my-app 10.0.0.5:8080 --connect.url https://relay.example.com:8001"],
    },
    tcp: {
      ...oneListener("tcp", [...remoteAddrFlags, ...tunnelFlags]),
      about:
        "Serve an endpoint from a TCP service.\nADDR is a port, HOST:PORT or unix:PATH. Reach it with `culvert forward`.",
      examples: ["my-db 5432"],
    },
    start: {
      about: "Serve every listener of a config file.\nSIGHUP reloads the file.",
      flags: { Agent: agentFlags },
      examples: ["--config.path agent.yaml"],
      run: start,
    },
  },
};
