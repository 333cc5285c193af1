import { startAdmin } from "./admin/feature.ts";
import { startCluster } from "./cluster/feature.ts";
import type { Feature } from "./core/context.ts";
import { startAccess } from "./link/access.ts";
import { startEvents } from "./link/events.ts";
import { startEdgeLink } from "./link/feature.ts";
import { startPorts } from "./ports/feature.ts";
import { startSsh } from "./ssh/feature.ts";

/** Admission steps run in this order too: the edge settles the name, ports the address, access the right to both. */
export const features: readonly Feature[] = [
  startAdmin,
  startCluster,
  startEdgeLink,
  startEvents,
  startPorts,
  startAccess,
  startSsh,
];
