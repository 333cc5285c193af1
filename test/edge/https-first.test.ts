import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { callEdge } from "../../relay/server/link/calls.ts";
import { request } from "../harness/http.ts";
import { startWorkerd } from "../harness/workerd.ts";

const secret = "s".repeat(32);
const hosts = ["app", "culvert-api", "culvert-auth", "culvert-dashboard"].map(
  (label) => `${label}.example.com`,
);
let cloudflare, selfHosted;

const start = (variables) =>
  startWorkerd(readFileSync(new URL("../../dist/worker.js", import.meta.url)), {
    CULVERT_URL: "https://example.com",
    CULVERT_EDGE_SECRET: secret,
    CULVERT_STORAGE_KEY: "k".repeat(32),
    CULVERT_PROXY_AUTH_HMAC_SECRET_KEY: "j".repeat(32),
    ...variables,
  });

async function answer(edge, host, scheme?) {
  const headers = { host, ...(scheme && { "x-forwarded-proto": scheme }) };
  const reply = await request(`${edge.url}/a?b=1`, { headers });
  return reply.headers.location ?? reply.status;
}

beforeAll(async () => {
  [cloudflare, selfHosted] = await Promise.all([start({}), start({ CULVERT_MODE: "self-hosted" })]);
});
afterAll(() => Promise.all([cloudflare?.stop(), selfHosted?.stop()]));

test.each(hosts)("on Cloudflare, plain HTTP to %s is redirected, whatever the client says", async (host) => {
  for (const scheme of [undefined, "https"]) {
    expect(await answer(cloudflare, host, scheme)).toBe(`https://${host}/a?b=1`);
  }
});

test.each(hosts)("behind a balancer, %s is redirected only if the visitor used plain HTTP", async (host) => {
  expect(await answer(selfHosted, host, "http")).toBe(`https://${host}/a?b=1`);
  expect(await answer(selfHosted, host, "https")).toBeTypeOf("number");
});

test("the edge's private address still serves the API, relays and a balancer that names no scheme", async () => {
  expect(await answer(selfHosted, "app.example.com")).toBe(401);
  expect(await answer(selfHosted, "culvert-api.example.com")).toBeTypeOf("number");
  for (const { url } of [cloudflare, selfHosted]) {
    const settings: any = await callEdge({ url, secret }, "settings", {
      relayUrl: "https://relay.example.com",
    });
    expect(settings.url).toBe("https://example.com");
  }
});
