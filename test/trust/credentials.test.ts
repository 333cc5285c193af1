import { SignJWT } from "jose";
import { afterAll, beforeAll, expect, test } from "vitest";
import { loadDevSecrets } from "../../relay/cli/dev/secrets.ts";
import { callEdge } from "../../relay/server/link/calls.ts";
import { create } from "../api/calls.ts";
import { request } from "../harness/http.ts";
import { startStack } from "../harness/stack.ts";
import { openTunnel } from "../relay/scripted-agent.ts";

const jwtSecret = "j".repeat(32);
let stack;

/** "served", or the code of the refusal. */
function admission(token, endpoint, hello) {
  const options = { hello, headers: { authorization: `Bearer ${token}` } };
  return openTunnel(stack.relays[0], endpoint, (stream) => stream.end(), options).then(
    () => "served",
    ({ code }) => code.replace("ERR_CULVERT_", ""),
  );
}
const tcpAt = (remoteAddr) => ({ protocol: "tcp", remoteAddr });

beforeAll(async () => {
  stack = await startStack({ relayArgs: ["--upstream.auth.hmac-secret-key", jwtSecret] });
});
afterAll(() => stack?.stop());

test("a bind rule for a name gives no TCP address, reserved or ephemeral", async () => {
  const { addr } = await create(stack, "reserved_addrs");
  const { token } = await create(stack, "credentials", { acl: ["bind:kiosk"] });
  expect(await admission(token, "kiosk", tcpAt(addr))).toBe("BIND_DENIED");
  expect(await admission(token, "kiosk", tcpAt("any"))).toBe("BIND_DENIED");
  expect(await admission(token, addr, { protocol: "tcp" })).toBe("BIND_DENIED");
  expect(await admission(token, "kiosk")).toBe("served");
  expect(await admission(stack.authtoken, "kiosk", tcpAt(addr))).toBe("served");
});

test("the edge holds a tunnel's TCP address to the bind rules, as well as its name", async () => {
  const [mine, theirs] = [await create(stack, "reserved_addrs"), await create(stack, "reserved_addrs")];
  const { id } = await create(stack, "credentials", { acl: ["bind:kiosk", `bind:${mine.addr}`] });
  const claim = { credentialId: id, clientIp: "127.0.0.1", endpoint: "kiosk" };
  const claims = [mine, theirs].map(({ addr }) => ({ ...claim, address: addr }));
  const edge = { url: new URL(stack.api).origin, secret: loadDevSecrets(stack.state).edgeSecret };
  expect((await callEdge(edge, "access/tunnels", claims)).refusals).toMatchObject([
    null,
    { code: "ERR_CULVERT_BIND_DENIED" },
  ]);
});

test("a JWT for a name gives no reserved address", async () => {
  const { addr } = await create(stack, "reserved_addrs");
  const jwtFor = (endpoint) =>
    new SignJWT({ piko: { endpoints: [endpoint] } })
      .setProtectedHeader({ alg: "HS256" })
      .sign(Buffer.from(jwtSecret));
  expect(await admission(await jwtFor("till"), "till", tcpAt(addr))).toBe("ADDRESS_NOT_RESERVED");
  expect(await admission(await jwtFor(addr), addr, tcpAt(addr))).toBe("served");
});

test("an API key opens no tunnel, and an authtoken does not open the API", async () => {
  expect(await admission(stack.apiKey, "app")).toBe("UNKNOWN_CREDENTIAL");
  const headers = { authorization: `Bearer ${stack.authtoken}`, "ngrok-version": "2" };
  const reply = await request(`${stack.api}/credentials`, { headers });
  expect(reply.json().error_code).toBe("ERR_CULVERT_API_UNAUTHORIZED");
});
