import { randomBytes } from "node:crypto";
import type { RequestListener } from "node:http";
import { urlAtEdge } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { deployLimits } from "../../../shared/limits/deploy.ts";
import { doctorEndpoint, doctorHeader } from "../../../shared/link/doctor.ts";
import { describeNetworkError } from "../../agent/connect/network.ts";
import { listen, type Tunnel } from "../../agent/sdk.ts";
import { askApi } from "../api-client/client.ts";
import { type Answer, ask, unexpected } from "./ask.ts";
import type { Deployment } from "./deployment.ts";
import { applyVariables } from "./edge.ts";
import { type Check, type Finding, fail, ok, warn } from "./finding.ts";
import { apiUrlOf } from "./names.ts";

/** It holds what Cloudflare's optional features rewrite: an address, a script and a plain link. */
export const samplePage =
  '<!doctype html><html><head><script>0</script></head><body><p>ann@example.com <a href="http://example.com/">x</a></p></body></html>';

/** It sends no date, so that a probe reads the relay's. */
const service: RequestListener = (request, response) => {
  response.sendDate = false;
  response.writeHead(200, { "content-type": "text/html", [doctorHeader]: request.url }).end(samplePage);
};

function failure(check: Check, what: string, error: unknown, fix: string): Finding {
  if (error instanceof CulvertError)
    return fail(check, `${what}: ${error.message} (${error.code})`, error.kind.help);
  return fail(check, `${what}: ${describeNetworkError(error)}`, fix);
}

export function judgeAnswer(url: URL, answer: Answer): Finding[] {
  const seen = answer.headers[doctorHeader];
  if (seen === undefined) return [unexpected("tunnel", url, answer)];
  if (!seen.includes(url.search)) {
    return [
      fail("tunnel", "the answer was one to an earlier request", "Remove the rule that caches this domain."),
    ];
  }
  const findings = [ok("tunnel", `${url.origin} reached a tunnel from this machine`)];
  if (seen !== url.pathname + url.search) {
    findings.push(warn("tunnel", "the path was respelled on the way", "Turn off Normalize incoming URLs."));
  }
  if (answer.text !== samplePage) {
    const fix =
      "Turn off Email Address Obfuscation, Rocket Loader, Automatic HTTPS Rewrites and injected analytics.";
    findings.push(warn("tunnel", "the page was rewritten on the way", fix));
  }
  return findings;
}

async function visit({ settings }: Deployment): Promise<Finding[]> {
  const origin = urlAtEdge(settings.url, `${doctorEndpoint}.${settings.url.hostname}`);
  const url = new URL(`${origin}/%41?${randomBytes(8).toString("hex")}`);
  try {
    return judgeAnswer(url, await ask(url));
  } catch (error) {
    const fix =
      "Endpoints need a wildcard DNS record, and a wildcard certificate or ACME: see the relay's log.";
    return [failure("tunnel", origin, error, fix)];
  }
}

/** Opens a tunnel with a token made for it, and sends a request through. `meanwhile` runs once, up or not. */
export async function checkTunnel(
  deployment: Deployment,
  meanwhile: (tunnelUp: boolean) => Promise<Finding[]>,
): Promise<Finding[]> {
  const { variables, connectUrl } = deployment;
  const access = { url: apiUrlOf(deployment).origin, key: variables.CULVERT_API_KEY ?? "" };
  let credential: { id: string; token: string };
  try {
    const fields = { description: "culvert doctor", acl: [`bind:${doctorEndpoint}`] };
    credential = JSON.parse(await askApi(access, "POST", "credentials", fields));
  } catch (error) {
    const fix = `Put a current API key in CULVERT_API_KEY. ${applyVariables}`;
    const finding =
      (error as CulvertError).kind?.status === 401
        ? fail("secrets", "the API refuses the CULVERT_API_KEY of edge.env, so no tunnel was tried", fix)
        : failure("tunnel", "the API made no token", error, fix);
    return [...(await meanwhile(false)), finding];
  }

  const findings: Finding[] = [];
  let tunnel: Tunnel | undefined;
  try {
    const options = {
      url: connectUrl.href,
      token: credential.token,
      connectTimeoutMs: deployLimits.probeMs * 2,
    };
    tunnel = await listen(doctorEndpoint, service, options).catch((error: unknown) => {
      const fix = "See that CULVERT_CONNECT_URL leads to the port where relays take agents.";
      findings.push(failure("tunnel", `no tunnel opened at ${connectUrl.origin}`, error, fix));
      return undefined;
    });
    findings.unshift(...(await meanwhile(tunnel !== undefined)));
    if (tunnel) findings.push(...(await visit(deployment)));
  } finally {
    await tunnel?.close(0);
    await askApi(access, "DELETE", `credentials/${credential.id}`).catch(() => {
      const fix = `Run culvert api credentials delete ${credential.id}`;
      findings.push(warn("secrets", "the token made for this check is still there", fix));
    });
  }
  return findings;
}
