import fc from "fast-check";
import { expect, test } from "vitest";
import { Run } from "../pipeline/steps.ts";
import { policyCompiler } from "./compile.ts";
import { parsePolicy } from "./policy.ts";

// No workerd here: the same steps run on any front door that supplies this much.
const compile = policyCompiler({
  baseDomain: "example.com",
  variables: {},
  redirectToHttps: () => undefined,
});
const basic = (user) => ({ authorization: `Basic ${btoa(user)}` });

function start(api, agent, { headers = {}, ip = "192.0.2.1", raw = false } = {}) {
  const exchange = {
    request: { method: "GET", headers: new Headers(headers) },
    headers: new Headers(headers),
    client: { ip, scheme: "https", target: "/" },
    raw,
    notes: {},
  };
  return new Run(compile("app", { api, agent }), exchange);
}

async function outcome(api, agent, request) {
  try {
    return (await start(parsePolicy(api), parsePolicy(agent), request).request())?.status ?? "forwarded";
  } catch (error) {
    return error.code;
  }
}

test("what the operator's policy refuses stays refused, whatever the agent asks for", async () => {
  const guards = {
    deny: "closed",
    ip_restriction: { allow_cidrs: ["198.51.100.0/24"] },
    min_tls_version: "1.2",
    mutual_tls: { authorities: [{ id: "ca_1" }] },
    jwt: { hmac_secret_key: "key" },
    basic_auth: ["bob:password-2"],
    verify_webhook: { provider: "github", secret: "s" },
  };
  const lax = {
    ip_restriction: { allow_cidrs: ["0.0.0.0/0"] },
    basic_auth: ["ann:password-1"],
    compression: true,
    request_header: { add: ["x: 1"] },
  };
  const subset = (all, minLength) => fc.subarray(Object.entries(all), { minLength }).map(Object.fromEntries);
  const request = { headers: basic("ann:password-1") };
  expect(await outcome({}, lax, request)).toBe("forwarded");
  const property = fc.asyncProperty(subset(guards, 1), subset(lax, 0), async (api, agent) => {
    expect(await outcome(api, agent, request)).not.toBe("forwarded");
  });
  await fc.assert(property, { seed: 4 });
});

test("provider agent takes the agent's users, or has none", async () => {
  const api = { basic_auth: { provider: "agent" } };
  const agent = { basic_auth: ["ann:password-1"] };
  expect(await outcome(api, agent, { headers: basic("ann:password-1") })).toBe("forwarded");
  expect(await outcome(api, agent)).toBe(401);
  expect(await outcome(api, {})).toBe("ERR_CULVERT_POLICY_DENIES_ALL");
});

test("the agent cannot touch a header that the operator's rules name, and no step makes a promise", () => {
  const api = { response_header: { add: ["x-frame-options: DENY"], remove: ["server"] } };
  const agent = { response_header: { add: ["Server: x", "mine: 1"], remove: ["X-Frame-Options", "etag"] } };
  const run = start(parsePolicy(api), parsePolicy(agent));
  const headers = new Headers({ server: "s", etag: "e" });
  expect([run.request(), run.reply({ status: 200, headers })]).toEqual([undefined, undefined]);
  expect(Object.fromEntries(headers)).toEqual({ mine: "1", "x-frame-options": "DENY" });
});

test("a raw dial is refused where a module reads HTTP", async () => {
  expect(await outcome({}, { rate_limit: { capacity: 9 } }, { raw: true })).toBe("forwarded");
  expect(await outcome({}, { compression: true }, { raw: true })).toBe("ERR_CULVERT_WRONG_PROTOCOL");
});

test("a module of a later release admits nobody", () => {
  expect(() => start(undefined, { later_guard: true }).request()).toThrow(/needs a newer version/);
});
