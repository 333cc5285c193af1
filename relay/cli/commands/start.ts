import { defaultConfigPath } from "../../agent/config/default-file.ts";
import type { ProviderKeys } from "../../agent/config/provider-keys.ts";
import { providerFlags } from "../../agent/providers/settings.ts";
import { isEmpty, makePlan } from "../../agent/run/plan.ts";
import { runUnattended } from "../../agent/run/unattended.ts";
import { invalidArguments } from "../../config/flags.ts";
import { configPathOf, keysFromFlags, loadSettings, readArguments, type Usage } from "../agent/arguments.ts";
import { agentFlags } from "../agent/flags.ts";

const usage: Usage = {
  synopsis: "start [--all | NAME...] [flags]",
  about: `Start tunnels of a config file (ngrok's version 2 \`tunnels:\` or Piko's \`listeners:\`), and those that
providers find in folders or in Kubernetes. SIGHUP reloads the config file.`,
  flags: {
    Tunnels: [{ name: "all", kind: "boolean", help: "Start every tunnel in the file." }],
    Providers: providerFlags,
    Agent: agentFlags,
  },
  examples: [
    "start --all",
    "start web ssh --config ngrok.yml",
    "start --files-dirs ./tunnels",
    "start --k8s",
  ],
};

export async function run(args: string[]): Promise<void> {
  const parsed = await readArguments(args, usage);
  if (!parsed) return;
  const all = parsed.values.get("all") === true;
  const names = parsed.positionals;
  const choose = "give either --all or the names of tunnels";
  if (all && names.length > 0) throw invalidArguments(choose);
  const given = keysFromFlags<ProviderKeys>(parsed, providerFlags);
  await runUnattended("ngrok", async () => {
    const loaded = await loadSettings(parsed, agentFlags);
    // Whoever names tunnels wants only those, not the file's providers too.
    const keys = names.length > 0 ? given : { ...loaded.file, ...given };
    const plan = await makePlan(loaded, keys, all ? undefined : names);
    if (!isEmpty(plan)) return plan;
    const path = configPathOf(parsed) ?? defaultConfigPath();
    throw invalidArguments(all ? `there are no tunnels in ${path}` : `${choose}, or --files-dirs or --k8s`);
  });
}
