import { parseConfig } from "../../config/load.ts";
import { readTextFile } from "../../config/text-file.ts";
import { ignoredKeys, ignoredTunnelKeys, unsupportedIn } from "./foreign-keys.ts";
import { type AgentFile, agentFileSchema, type ForwardFile, forwardFileSchema } from "./schema.ts";

export interface FileOptions {
  expandEnv?: boolean;
}

/** Piko's agent file or ngrok's version 2 file. Throws a `CulvertError` that gives each problem's line. */
export function loadAgentFile(path: string, { expandEnv }: FileOptions = {}): AgentFile {
  return parseConfig(agentFileSchema, readTextFile(path), path, expandEnv ? process.env : undefined);
}

export function loadForwardFile(path: string, { expandEnv }: FileOptions = {}): ForwardFile {
  return parseConfig(forwardFileSchema, readTextFile(path), path, expandEnv ? process.env : undefined);
}

/** What a valid file asks for and will not get. */
export function fileWarnings(file: AgentFile): string[] {
  const tunnels = Object.entries(file.tunnels ?? {});
  const ignored = [
    ...ignoredKeys.filter((key) => file[key] !== undefined),
    ...tunnels.flatMap(([name, keys]) =>
      ignoredTunnelKeys.filter((key) => keys[key] !== undefined).map((key) => `tunnels.${name}.${key}`),
    ),
  ];
  const refused = tunnels.flatMap(([name, keys]) => {
    const reason = unsupportedIn(keys);
    return reason ? `tunnel ${name} cannot start: ${reason}` : [];
  });
  return ignored.length > 0 ? [`these keys have no effect here: ${ignored.join(", ")}`, ...refused] : refused;
}
