import { afterAll, beforeAll, expect, test } from "vitest";
import { request, startService } from "../harness/http.ts";
import { startRelay } from "../harness/relay.ts";
import { startStack } from "../harness/stack.ts";
import { openTunnel } from "../relay/scripted-agent.ts";

let stack, standalone, service;
const doors = {
  "the edge": () => stack.edge,
  "a relay's public port": () => `http://${stack.relays[0].addresses.http}`,
  "a standalone relay": () => standalone.proxy,
};

async function headersSeen(door, headers) {
  return (await request(doors[door](), { headers: { host: "app.localhost", ...headers } })).json().headers;
}

beforeAll(async () => {
  [service, standalone, stack] = await Promise.all([
    startService(),
    startRelay(),
    startStack({ relayArgs: ["--ports.http.bind-addr", "127.0.0.1:0"] }),
  ]);
  await Promise.all([standalone, stack.relays[0]].map((relay) => openTunnel(relay, "app", service.port)));
});
afterAll(() => Promise.all([stack?.stop(), standalone?.stop(), service.close()]));

test.for(Object.keys(doors))(
  "%s removes internal and identity headers, however they are spelt",
  async (door) => {
    const names = ["x-culvert-hop", "x-culvert-passed", "ngrok-auth-user-id", "x-tls-client-cn"];
    const spellings = [
      (name) => name,
      (name) => name.toUpperCase(),
      (name) => name.replaceAll("-", "_"),
      (name) => name.replace("-", "_"),
    ];
    for (const spell of spellings) {
      const forged = Object.fromEntries(names.map((name) => [spell(name), "forged"]));
      const seen = await headersSeen(door, { ...forged, "x-other": "kept" });
      expect(Object.keys(seen).filter((name) => /culvert|ngrok|tls/.test(name))).toEqual([]);
      expect(seen["x-other"]).toBe("kept");
    }
  },
);

test.for(["the edge", "a relay's public port"])(
  "at %s a client chooses no scheme, host or address",
  async (door) => {
    const forwarded = { "x-forwarded-proto": "https", "x-forwarded-host": "bank.example" };
    const addresses = {
      "x-real-ip": "192.0.2.1",
      "cf-connecting-ip": "192.0.2.1",
      x_forwarded_for: "192.0.2.1",
    };
    const seen = await headersSeen(door, { ...forwarded, ...addresses });
    expect(seen).toMatchObject({
      "x-forwarded-proto": "http",
      "x-forwarded-host": "app.localhost",
      "x-forwarded-for": "127.0.0.1",
    });
    expect(Object.values(seen)).not.toContain("192.0.2.1");
  },
);
