import { expect, test } from "vitest";
import { signHop } from "../../../shared/hop.ts";
import { parseConfig } from "../../config/load.ts";
import { relaySchema } from "../config/schema.ts";
import { adminGuard } from "./guard.ts";

const edge = "edge: {url: 'https://edge.example.com', secret: shared}\n";
const guardOf = (yaml) => adminGuard(parseConfig(relaySchema, yaml, "relay.yaml"));
const from = (remoteAddress, headers = {}) =>
  ({ socket: { remoteAddress }, headers, url: "/metrics" }) as never;
const outcome = (guard, request, isProbe = false) =>
  guard.check(request, isProbe).then(
    () => "served",
    (error) => error.code,
  );

test("with an edge and no keys, other machines get only the probes", async () => {
  const guard = guardOf(edge);
  expect(await outcome(guard, from("192.0.2.1"))).toBe("ERR_CULVERT_ADMIN_LOCAL_ONLY");
  expect(await outcome(guard, from(undefined))).toBe("ERR_CULVERT_ADMIN_LOCAL_ONLY");
  expect(await outcome(guard, from("192.0.2.1"), true)).toBe("served");
  expect(await outcome(guard, from("::ffff:127.0.0.1"))).toBe("served");
});

test("another relay can vouch for one target", async () => {
  const guard = guardOf(edge);
  const vouched = (by, target) => outcome(guard, from("192.0.2.1", by.vouch(from("::1"), target)));
  expect(await vouched(guard, "/metrics")).toBe("served");
  expect(await vouched(guard, "/ready")).toBe("ERR_CULVERT_ADMIN_LOCAL_ONLY");
  expect(await vouched(guardOf("cluster: {secret: other}"), "/metrics")).toBe("ERR_CULVERT_BAD_SIGNATURE");
});

test("what was signed for the proxy port does not open the admin port", async () => {
  for (const facts of [
    { hop: "peer", endpoint: "app" },
    { hop: "edge", endpoint: "admin port" },
  ] as const) {
    const headers = { "x-culvert-hop": signHop({ ...facts, method: "GET", target: "/metrics" }, "shared") };
    expect(await outcome(guardOf(edge), from("192.0.2.1", headers))).toBe("ERR_CULVERT_ADMIN_LOCAL_ONLY");
  }
});

test("it is open when told so by name, and on a standalone relay", async () => {
  expect(await outcome(guardOf(`${edge}admin: {allow_anonymous: true}`), from("192.0.2.1"))).toBe("served");
  expect(await outcome(guardOf(""), from("192.0.2.1"))).toBe("served");
});
