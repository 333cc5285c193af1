import { onTestFinished } from "vitest";
import { checkEdge } from "../../relay/cli/doctor/edge.ts";
import { checkEdgeVariables } from "../../shared/edge-variables.ts";
import { request } from "../harness/http.ts";
import { runCulvert, startCulvert } from "../harness/process.ts";
import { secrets } from "./fixture.ts";

export const variables = {
  CULVERT_URL: "http://localhost",
  CULVERT_EDGE_SECRET: secrets.edgeSecret,
  CULVERT_STORAGE_KEY: secrets.storageKey,
  CULVERT_API_KEY: secrets.apiKey,
};

/** The API of the edge at `url`, by HTTP and by `culvert api`. */
export function apiAt(url) {
  const api = `${url}/_culvert/api`;
  const headers = {
    authorization: `Bearer ${secrets.apiKey}`,
    "ngrok-version": "2",
    "content-type": "application/json",
  };
  const access = { CULVERT_API_URL: api, CULVERT_API_KEY: secrets.apiKey };
  return {
    call: (method, path, body) =>
      request(api + path, { method, headers, body: body && JSON.stringify(body) }),
    cli: (args, env, options) => runCulvert(["api", ...args], { ...options, env: { ...access, ...env } }),
  };
}

/** Resolves once `culvert edge` is ready. If it ends first, rejects with its exit code and all that it printed. */
export async function startEdge(state, env) {
  const args = ["edge", "--state", state, "--bind-addr", "127.0.0.1:0", "--grace-period", "0s"];
  const edge = startCulvert(args, { env: { ...variables, ...env } });
  onTestFinished(() => edge.stop());
  const [, address] = await edge.waitFor(/"edge":"([^"]+)".*edge ready/);
  return { ...apiAt(`http://${address}`), url: `http://${address}`, stop: edge.stop };
}

/** What `culvert doctor` finds of the edge at `url`. */
export async function doctorFindings(url, env) {
  const deployed = { ...variables, ...env, CULVERT_URL: url.replace("127.0.0.1", "localhost") };
  return (await checkEdge({ variables: deployed, settings: checkEdgeVariables(deployed) })).findings;
}
