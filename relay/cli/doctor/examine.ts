import { readDeployment } from "./deployment.ts";
import { checkEdge } from "./edge.ts";
import { type Finding, warn } from "./finding.ts";
import { checkEdgeName, checkOtherNames } from "./names.ts";
import { checkNodeRelease } from "./node-release.ts";
import { checkRelays } from "./relays.ts";
import { checkTunnel } from "./tunnel.ts";

/** Checks the deployment that a folder describes, from the outside in, so the first failure is the one to mend. */
export async function* examine(folder: string): AsyncGenerator<Finding> {
  const { deployment, findings } = readDeployment(folder);
  yield* findings;
  yield checkNodeRelease(process.versions.node, new Date());
  yield* (await Promise.all([checkEdgeName(deployment), checkOtherNames(deployment)])).flat();
  const { report, findings: atEdge } = await checkEdge(deployment);
  yield* atEdge;
  if (report) yield* await checkTunnel(deployment, (tunnelUp) => checkRelays(deployment, report, tunnelUp));
  else yield warn("tunnel", "the relays and a tunnel were not tried", "They need the edge: mend that first.");
}
