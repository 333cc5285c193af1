import { homedir } from "node:os";
import { join } from "node:path";

/** Where `culvert serve` keeps its state if it is given no folder, and so where other commands look for it. */
export function usualServeState(): string {
  const { XDG_STATE_HOME } = process.env;
  if (!XDG_STATE_HOME && process.getuid?.() === 0) return "/var/lib/culvert-serve";
  return join(XDG_STATE_HOME || join(homedir(), ".local", "state"), "culvert-serve");
}

/** A config file with the addresses and keys that `culvert api` and an agent need. */
export function clientFileIn(state: string): string {
  return join(state, "culvert.yml");
}
