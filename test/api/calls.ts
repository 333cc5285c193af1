import { expect } from "vitest";
import { request } from "../harness/http.ts";
import { until } from "../harness/wait.ts";

/** Every change must reach traffic within this time. */
export function withinFiveSeconds(check, what = String(check)) {
  return until(check, what, 5000);
}

/** Stands for a stack in these calls, where a test starts its own edge. `root` gives the API's URL. */
export function apiAt(root, apiKey) {
  const headers = {
    authorization: `Bearer ${apiKey}`,
    "ngrok-version": "2",
    "content-type": "application/json",
  };
  return {
    call: (method, path, body) => request(root() + path, { method, headers, body: JSON.stringify(body) }),
  };
}

/** Calls the API, and expects it to agree. */
export async function done(stack, method, path, body) {
  const reply = await stack.call(method, path, body);
  expect(reply.status, reply.text).toBeLessThan(300);
  return reply.status === 204 ? undefined : reply.json();
}

export function create(stack, resource, body = {}) {
  return done(stack, "POST", `/${resource}`, body);
}

/** `rules` maps ranges to `allow` or `deny`. */
export async function createIpPolicy(stack, rules) {
  const { id } = await create(stack, "ip_policies");
  for (const [cidr, action] of Object.entries(rules)) {
    await create(stack, "ip_policy_rules", { ip_policy_id: id, cidr, action });
  }
  return id;
}

/** Reserves a domain with a new configuration of one type. */
export async function configureDomain(stack, domain, modules, type = "https") {
  const configuration = await create(stack, "endpoint_configurations", { type, ...modules });
  const body = { domain, [`${type}_endpoint_configuration_id`]: configuration.id };
  return { configuration, domain: await create(stack, "reserved_domains", body) };
}

/** What a refusal says, for `toEqual`. */
export function refusalOf(reply) {
  const { error_code = "", msg } = reply.json();
  return [reply.status, error_code.replace("ERR_CULVERT_", ""), msg];
}
