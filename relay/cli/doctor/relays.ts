import { isIP } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { routingErrors } from "../../../shared/errors/routing.ts";
import type { EdgeReport, ProbeResult } from "../../../shared/link/doctor.ts";
import { bareHost, describeNetworkError } from "../../agent/connect/network.ts";
import { errorIn } from "./ask.ts";
import { checkClock, clockFix } from "./clock.ts";
import type { Deployment } from "./deployment.ts";
import { askEdge } from "./edge.ts";
import { type Finding, fail, ok, warn } from "./finding.ts";

type Linked = EdgeReport["relays"][number];

const { BAD_SIGNATURE, NO_UPSTREAM, UPSTREAM_UNREACHABLE } = routingErrors;
const gossipLagMs = 1000;
const dateHeaderDoubtMs = 2000;
const linkFix =
  "Run journalctl -u culvert-relay on its machine. It must be running, reach edge.url, hold the edge's secret and have the right time.";
const reachFix =
  "Open that port to the edge, and see that proxy.advertise_url leads to this relay's proxy port, with a trusted certificate if it is https.";

/** Cloudflare answers in place of an origin that it cannot use. */
const cloudflareFixes: Record<number, string> = {
  521: "The relay refused the connection: open its proxy port to Cloudflare.",
  522: "The connection timed out: open the relay's proxy port to Cloudflare.",
  523: "There is no route to the relay: correct its DNS record.",
  525: "The TLS handshake failed: set proxy.tls.cert and proxy.tls.key.",
  526: "Cloudflare does not trust the relay's certificate: serve a whole, current chain for this name.",
  530: "Cloudflare cannot resolve the relay's name: add its DNS-only record.",
};

/** What is wrong with a relay's URL, whatever answers there. */
export function checkRelayUrl({ nodeId, url }: Linked, report: EdgeReport): Finding[] {
  const parsed = new URL(url);
  const fix = "Set its proxy.advertise_url to https://NAME:PORT, where NAME has a DNS-only record.";
  if (report.onCloudflare && isIP(bareHost(parsed))) {
    return [fail("relay", `${nodeId} is at ${url}, but a Cloudflare worker cannot fetch an IP address`, fix)];
  }
  if (report.onCloudflare && parsed.protocol !== "https:") {
    return [fail("relay", `${nodeId} is at ${url}, so requests cross the internet in the clear`, fix)];
  }
  // The worker processes of one relay do share its URL.
  const relayOf = (id: string): string => id.replace(/-w\d+$/, "");
  const twin = report.relays.find((other) => other.url === url && relayOf(other.nodeId) < relayOf(nodeId));
  if (!twin) return [];
  return [
    warn(
      "relay",
      `${twin.nodeId} and ${nodeId} are both at ${url}`,
      "Give each its own proxy.advertise_url, or the edge cannot avoid one that fails.",
    ),
  ];
}

/** With the doctor's tunnel up, every relay must find it, which tries gossip and the hop between relays. */
export function judgeProbe({ nodeId, url }: Linked, result: ProbeResult, tunnelUp: boolean): Finding {
  if ("failure" in result)
    return fail("relay", `the edge cannot reach ${nodeId} at ${url}: ${result.failure}`, reachFix);
  const { status, error, served } = result;
  if (served) return ok("relay", `the edge reaches ${nodeId} at ${url}, and the tunnel through it`);
  if (!error) {
    const text = `the edge got ${status} from ${url}, and not from ${nodeId}`;
    return fail("relay", text, cloudflareFixes[status] ?? reachFix);
  }
  if (error.code === BAD_SIGNATURE.code) {
    const text = `${nodeId} refuses the edge: ${error.message}`;
    return error.message.includes("clocks")
      ? fail("clock", text, clockFix)
      : fail("secrets", text, "Set its edge.secret, or edge.previous_secret, to CULVERT_EDGE_SECRET.");
  }
  if (tunnelUp && error.code === NO_UPSTREAM.code) {
    const fix =
      "Check its cluster.join, give all relays one cluster secret, and open the gossip port (UDP) between them.";
    return fail("relay", `${nodeId} does not hear of the tunnels on other relays`, fix);
  }
  if (tunnelUp && error.code === UPSTREAM_UNREACHABLE.code) {
    const fix =
      "Open the proxy port between the relays, and check proxy.advertise_addr and proxy.tls.client.";
    return fail("relay", `${nodeId} cannot pass a request to another relay`, fix);
  }
  return ok("relay", `the edge reaches ${nodeId} at ${url}`);
}

async function probe(deployment: Deployment, { nodeId }: Linked): Promise<ProbeResult> {
  try {
    const answer = await askEdge(deployment, "probe", { nodeId });
    if (answer.status === 200 && answer.value) return answer.value as ProbeResult;
    return { failure: errorIn(answer)?.message ?? `the edge answered ${answer.status}` };
  } catch (error) {
    return { failure: describeNetworkError(error) };
  }
}

async function checkRelay(
  deployment: Deployment,
  report: EdgeReport,
  relay: Linked,
  tunnelUp: boolean,
): Promise<Finding[]> {
  const { nodeId, state, version } = relay;
  if (state === "draining")
    return [warn("relay", `${nodeId} is draining`, "Check again when it has restarted.")];
  if (state !== "up") return [fail("relay", `${nodeId} has lost its link to the edge`, linkFix)];
  let result = await probe(deployment, relay);
  if (tunnelUp && "error" in result && result.error?.code === NO_UPSTREAM.code) {
    await sleep(gossipLagMs);
    result = await probe(deployment, relay);
  }
  const findings = [...checkRelayUrl(relay, report), judgeProbe(relay, result, tunnelUp)];
  if ("status" in result && result.aheadMs !== undefined && (result.error || result.served)) {
    findings.push(checkClock(nodeId, result.aheadMs, dateHeaderDoubtMs));
  }
  if (version !== report.version) {
    const text = `${nodeId} is version ${version}, and the edge ${report.version}`;
    findings.push(warn("relay", text, "Upgrade the older one."));
  }
  return findings;
}

export async function checkRelays(
  deployment: Deployment,
  report: EdgeReport,
  tunnelUp: boolean,
): Promise<Finding[]> {
  const missing = deployment.relays
    .map(({ config }) => config.cluster.node_id)
    .filter((id) => id && !report.relays.some(({ nodeId }) => nodeId === id))
    .map((id) => fail("relay", `${id} is not linked to the edge`, linkFix));
  if (missing.length + report.relays.length === 0)
    return [fail("relay", "no relay is linked to the edge", linkFix)];
  const probed = await Promise.all(
    report.relays.map((relay) => checkRelay(deployment, report, relay, tunnelUp)),
  );
  return [...missing, ...probed.flat()];
}
