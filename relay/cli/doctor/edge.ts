import { routingErrors } from "../../../shared/errors/routing.ts";
import { storageErrors } from "../../../shared/errors/storage.ts";
import { edgeLimits } from "../../../shared/limits/edge.ts";
import { type EdgeReport, storageKeyMark } from "../../../shared/link/doctor.ts";
import { version } from "../../../shared/version.ts";
import { describeNetworkError } from "../../agent/connect/network.ts";
import { signedCall } from "../../server/link/calls.ts";
import { type Answer, ask, errorIn, unexpected } from "./ask.ts";
import { checkClock, clockFix } from "./clock.ts";
import type { Deployment } from "./deployment.ts";
import { type Finding, fail, ok, warn } from "./finding.ts";
import { apiUrlOf } from "./names.ts";

export const applyVariables =
  "Give the edge this edge.env (wrangler secret bulk edge.env, or install.sh again), or fetch the one that it runs with.";

export function askEdge(
  deployment: Deployment,
  call: "report" | "probe",
  value: unknown = {},
): Promise<Answer> {
  const body = JSON.stringify(value);
  const edge = { url: apiUrlOf(deployment).origin, secret: deployment.settings.secrets[0] };
  const { url, headers } = signedCall(edge, "POST", `doctor/${call}`, body);
  return ask(url, headers, body);
}

function refused(url: URL, answer: Answer): Finding {
  const error = errorIn(answer);
  if (error?.code === routingErrors.EDGE_UNAVAILABLE.code) {
    const fix = "Start it (systemctl status culvert-edge), and let the relays reach its port at edge.url.";
    return fail("edge", `a relay answered, but cannot reach the edge: ${error.message}`, fix);
  }
  if (error?.code === storageErrors.WRONG_STORAGE_KEY.code) {
    return fail("secrets", `the edge's ${error.message}`, error.kind.help);
  }
  if (error?.code !== routingErrors.BAD_SIGNATURE.code) return unexpected("edge", url, answer);
  // A relay in front of the edge drops a stale signature, and with it the edge's word on the clocks.
  const skewMs = Math.abs(Date.parse(answer.headers.date ?? "") - Date.now());
  if (error.detail?.includes("clocks") || skewMs > edgeLimits.signatureSkewMs) {
    return fail("clock", "this machine's clock is too far from the edge's", clockFix);
  }
  return fail("secrets", "the edge refuses the CULVERT_EDGE_SECRET of edge.env", applyVariables);
}

function compare({ settings, variables }: Deployment, report: EdgeReport): Finding[] {
  const findings: Finding[] = [];
  if (report.version !== version) {
    const text = `the edge is version ${report.version}, and this command ${version}`;
    findings.push(warn("edge", text, "Upgrade the older one."));
  }
  if (report.url !== settings.url.origin) {
    findings.push(
      fail("edge", `the edge's CULVERT_URL is ${report.url}, unlike in edge.env`, applyVariables),
    );
  }
  const fix =
    "Find the key that the edge runs with, and put it in edge.env. Do not deploy this one: the edge would refuse it.";
  findings.push(
    report.storageKeyMark === storageKeyMark(variables.CULVERT_STORAGE_KEY ?? "")
      ? ok("secrets", "the edge has the edge secret and the storage key of edge.env")
      : fail("secrets", "the edge has another CULVERT_STORAGE_KEY than edge.env", fix),
  );
  return findings;
}

/** `report` is undefined if the edge gave none. */
export async function checkEdge(
  deployment: Deployment,
): Promise<{ report?: EdgeReport; findings: Finding[] }> {
  const url = apiUrlOf(deployment);
  const startMs = Date.now();
  let answer: Answer;
  try {
    answer = await askEdge(deployment, "report");
  } catch (error) {
    const fix = "Mend the failures above. If there are none, see that the edge is deployed and running.";
    return { findings: [fail("edge", `${url.origin}: ${describeNetworkError(error)}`, fix)] };
  }
  const report = answer.value as EdgeReport | undefined;
  if (answer.status !== 200 || !Array.isArray(report?.relays)) return { findings: [refused(url, answer)] };
  const findings = [
    ok("edge", `${url.origin} answers, ${report.onCloudflare ? "on Cloudflare" : "self-hosted"}`),
    ...compare(deployment, report),
    checkClock("this machine", Date.now() - report.nowMs, Date.now() - startMs),
  ];
  return { report, findings };
}
