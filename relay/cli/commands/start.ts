import { defaultConfigPath } from "../../agent/config/default-file.ts";
import type { ProviderKeys } from "../../agent/config/schema.ts";
import { isEmpty, makePlan } from "../../agent/run/plan.ts";
import { runUnattended } from "../../agent/run/unattended.ts";
import type { Command } from "../../config/command.ts";
import { declareFlags, invalidArguments, keysFromFlags, type ParsedFlags } from "../../config/flags.ts";
import { agentFlags, providerFlags } from "../agent/flags.ts";
import { configPathOf, loadSettings } from "../agent/settings.ts";

export const command: Command = {
  forms: ["[--all | NAME...]"],
  about: `Start tunnels of a config file (ngrok's version 2 \`tunnels:\` or Piko's \`listeners:\`), and those that
providers find in folders or in Kubernetes. SIGHUP reloads the config file.`,
  flags: {
    Tunnels: declareFlags({ all: "Start every tunnel in the file." }),
    Providers: providerFlags,
    Agent: agentFlags,
  },
  examples: ["--all", "web ssh --config ngrok.yml", "--files-dirs ./tunnels", "--k8s"],
  run,
};

async function run(parsed: ParsedFlags): Promise<void> {
  const all = parsed.values.get("all") === true;
  const names = parsed.positionals;
  const choose = "give either --all or the names of tunnels";
  if (all && names.length > 0) throw invalidArguments(choose);
  const given = keysFromFlags<ProviderKeys>(parsed, providerFlags);
  await runUnattended("ngrok", async () => {
    const loaded = await loadSettings(parsed);
    // Whoever names tunnels wants only those, not the file's providers too.
    const keys = names.length > 0 ? given : { ...loaded.file, ...given };
    const plan = await makePlan(loaded, keys, all ? undefined : names);
    if (!isEmpty(plan)) return plan;
    const path = configPathOf(parsed) ?? defaultConfigPath();
    throw invalidArguments(all ? `there are no tunnels in ${path}` : `${choose}, or --files-dirs or --k8s`);
  });
}
