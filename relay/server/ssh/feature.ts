import { sshEnabled } from "../config/ssh.ts";
import type { Feature } from "../core/context.ts";

/** A relay whose SSH port is off never loads ssh2. */
export const startSsh: Feature = async (relay) =>
  sshEnabled(relay.config.ssh) ? (await import("./start.ts")).openSshPort(relay) : undefined;
