import { parseConfig } from "../../config/load.ts";
import { readTextFile } from "../../config/text-file.ts";
import { policyOfKeys } from "../spec/policy.ts";
import { invalidTunnel, type TunnelSpec } from "../spec/spec.ts";
import { ignoredKeys, ignoredTunnelKeys, unsupportedIn } from "./foreign-keys.ts";
import { type AgentFile, agentFileSchema, type ForwardFile, forwardFileSchema } from "./schema.ts";
import { listenerSpec, ngrokSpec } from "./specs.ts";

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

/** The tunnels of a file: all, or those named. A listener's name is its endpoint, with `#2` and so on for repeats. */
export function selectTunnels(file: AgentFile, names?: readonly string[]): TunnelSpec[] {
  const tunnels = Object.entries(file.tunnels ?? {});
  const listeners = file.listeners ?? [];
  const known = [...tunnels.map(([name]) => name), ...listeners.map(({ endpoint_id }) => endpoint_id)];
  const unknown = names?.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw invalidTunnel(
      `the config file has no tunnel named ${unknown}; it has ${known.join(", ") || "none"}`,
    );
  }
  const wanted = (name: string): boolean => names?.includes(name) ?? true;
  const specs: TunnelSpec[] = [];
  for (const [name, keys] of tunnels.filter(([name]) => wanted(name))) {
    const reason = unsupportedIn(keys);
    if (reason) throw invalidTunnel(`${name}: ${reason}`);
    specs.push({ ...ngrokSpec(keys, name), policy: policyOfKeys(keys, keys.proto) });
  }
  const uses = new Map(tunnels.map(([name]) => [name, 1]));
  for (const keys of listeners.filter(({ endpoint_id }) => wanted(endpoint_id))) {
    const count = (uses.get(keys.endpoint_id) ?? 0) + 1;
    uses.set(keys.endpoint_id, count);
    const id = count === 1 ? keys.endpoint_id : `${keys.endpoint_id}#${count}`;
    specs.push({ ...listenerSpec(keys, id), policy: policyOfKeys(keys, keys.protocol) });
  }
  return specs;
}
