import { startAdmin } from "./admin/feature.ts";
import { startCluster } from "./cluster/feature.ts";
import { sshEnabled } from "./config/ssh.ts";
import type { Feature } from "./core/context.ts";
import { startAccess, startEdgeLink, startEvents } from "./link/feature.ts";
import { startPorts } from "./ports/feature.ts";
import type { ProxyHost } from "./proxy/port.ts";

/** A relay whose SSH port is off never loads ssh2. */
const startSsh: Feature = async (relay) =>
  sshEnabled(relay.config.ssh) ? (await import("./ssh/start.ts")).openSshPort(relay) : undefined;

/** Admission steps run in this order too: the edge settles the name, ports the address, access the right to both. */
export const features: readonly Feature<ProxyHost>[] = [
  startAdmin,
  startCluster,
  startEdgeLink,
  startEvents,
  startPorts,
  startAccess,
  startSsh,
];
