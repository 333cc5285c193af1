import { dirname, resolve } from "node:path";
import { invalidArguments } from "../../config/flags.ts";
import { defaultConfigPath, loadDefaultFile } from "../config/default-file.ts";
import { loadAgentFile } from "../config/file.ts";
import { mergeSettings } from "../config/settings.ts";
import { Catalogue } from "../providers/files/catalogue.ts";
import { scan } from "../providers/files/scan.ts";
import { connectorOf } from "../run/agent.ts";
import { isEmpty, makePlan } from "../run/plan.ts";
import { defaultGracePeriodMs } from "../tunnels/listener.ts";
import { ownProgram, type ServiceDefinition } from "./manager.ts";

/** Beyond the grace period, for the agent to end by itself. */
const stopMarginSeconds = 10;

/**
 * Checks a config file as the service will read it: alone, and from its own folder, which becomes this
 * process's working directory. Throws if the service could not start.
 */
export async function defineService(
  path: string | undefined,
  runAs: string | undefined,
): Promise<{ definition: ServiceDefinition; warnings: string[] }> {
  const config = resolve(path ?? defaultConfigPath());
  const folder = dirname(config);
  const { node, script, warnings } = ownProgram([config]);
  if (runAs !== undefined && !/^[a-z_][\w.-]{0,31}$/i.test(runAs))
    throw invalidArguments("--run-as takes a user's name");
  const file = loadAgentFile(config);
  const { CULVERT_AUTHTOKEN: authtoken, CULVERT_CONNECT_URL: connect_url } = process.env;
  const shell = mergeSettings(await loadDefaultFile(), { authtoken, connect_url }).connect;
  process.chdir(folder);
  const settings = mergeSettings(file);
  const plan = await makePlan({ settings, file }, file);
  if (isEmpty(plan)) throw invalidArguments(`there are no tunnels or providers in ${config}`);
  connectorOf(settings, "ngrok");

  warnings.push(...plan.warnings);
  if (plan.files) warnings.push(...new Catalogue().update(await scan(plan.files)).problems);
  for (const [field, key] of [
    ["token", "authtoken"],
    ["url", "connect_url"],
  ] as const) {
    if (shell[field] && !settings.connect[field]) {
      warnings.push(
        `the service may not see the ${key} of your environment or default file; put it in ${config}`,
      );
    }
  }
  if (plan.kubernetes && process.env.KUBECONFIG && !file.k8s_kubeconfig) {
    warnings.push(`the service will not see your KUBECONFIG; set k8s_kubeconfig in ${config}`);
  }
  const stopSeconds = Math.ceil((settings.gracePeriodMs ?? defaultGracePeriodMs) / 1000) + stopMarginSeconds;
  const hasOwnLog =
    settings.log.destination !== undefined && !/^std(out|err)$/.test(settings.log.destination);
  return { definition: { node, script, config, folder, stopSeconds, runAs, hasOwnLog }, warnings };
}
