import { loadDefaultFile } from "../../agent/config/default-file.ts";
import type { AgentFile } from "../../agent/config/schema.ts";
import { type AgentSettings, mergeSettings } from "../../agent/config/settings.ts";
import { keysFromFlags, type ParsedFlags } from "../../config/flags.ts";
import { agentFlags } from "./flags.ts";

export function configPathOf({ values }: ParsedFlags): string | undefined {
  return (values.get("config.path") ?? values.get("config")) as string | undefined;
}

/**
 * The settings, and the file that holds the tunnels. Flags win over the environment, which wins over the
 * named file, which wins over the default file.
 */
export async function loadSettings(
  parsed: ParsedFlags,
): Promise<{ settings: AgentSettings; file: AgentFile }> {
  const path = configPathOf(parsed);
  const expandEnv = parsed.values.get("config.expand-env") === true;
  const defaults = await loadDefaultFile();
  const file = path
    ? (await import("../../agent/config/file.ts")).loadAgentFile(path, { expandEnv })
    : defaults;
  const { CULVERT_AUTHTOKEN: authtoken, CULVERT_CONNECT_URL: connect_url } = process.env;
  const given = keysFromFlags<AgentFile>(parsed, agentFlags);
  return { settings: mergeSettings(defaults, file, { authtoken, connect_url }, given), file };
}
