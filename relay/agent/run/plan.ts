import { fileWarnings, selectTunnels } from "../config/file.ts";
import type { AgentFile, ProviderKeys } from "../config/schema.ts";
import type { AgentSettings } from "../config/settings.ts";
import type { PreparedKubernetes } from "../providers/kubernetes/provider.ts";
import { type FilesSettings, providerSettings } from "../providers/settings.ts";
import type { TunnelSpec } from "../spec/spec.ts";
import { checkTunnel } from "../tunnels/tunnel-set.ts";

/** What one reading of the flags and the config file asks an agent to do. */
export interface Plan {
  settings: AgentSettings;
  specs: TunnelSpec[];
  warnings: string[];
  files?: FilesSettings;
  kubernetes?: PreparedKubernetes;
}

/** `names` picks tunnels of the file; left out, all. Throws a `CulvertError` if the plan could not start. */
export async function makePlan(
  { settings, file }: { settings: AgentSettings; file: AgentFile },
  keys: ProviderKeys,
  names?: readonly string[],
): Promise<Plan> {
  const providers = providerSettings(keys);
  const specs = selectTunnels(file, names);
  for (const spec of specs) checkTunnel(spec);
  const kubernetes =
    providers.kubernetes &&
    (await import("../providers/kubernetes/provider.ts")).prepareKubernetes(providers.kubernetes);
  return { settings, specs, warnings: fileWarnings(file), files: providers.files, kubernetes };
}

export function hasProvider({ files, kubernetes }: Plan): boolean {
  return files !== undefined || kubernetes !== undefined;
}

export function isEmpty(plan: Plan): boolean {
  return plan.specs.length === 0 && !hasProvider(plan);
}
