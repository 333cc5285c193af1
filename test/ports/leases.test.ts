import { once } from "node:events";
import net from "node:net";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { forward } from "../../relay/agent/sdk.ts";
import { freePort } from "../harness/http.ts";
import { runCulvert, startCulvert } from "../harness/process.ts";
import { startStack } from "../harness/stack.ts";
import { makeKey, runSsh, sshSettings } from "../ssh/client.ts";
import { make, startShouter, talk } from "./clients.ts";

// The range is one port, so any refusal that held a port would leave none for the last test.
let stack, service, port;

beforeAll(async () => {
  port = await freePort();
  const env = { CULVERT_TCP_EPHEMERAL_PORTS: `${port}-${port}`, CULVERT_TCP_PORTS: "9-9" };
  [stack, service] = await Promise.all([startStack({ env, relayArgs: sshSettings().args }), startShouter()]);
});
afterAll(() => stack.stop());

function open(name, options = {}) {
  const settings = { url: stack.relays[0].upstream, token: stack.authtoken, connectTimeoutMs: 1 };
  return forward(name, service.port, { protocol: "tcp", remoteAddr: "any", ...settings, ...options });
}

const refusalOf = (...args) => open(...args).catch(({ code }) => code.replace("ERR_CULVERT_", ""));

async function occupy() {
  const server = net.createServer();
  onTestFinished(() => server.close());
  await once(server.listen(port, "127.0.0.1"), "listening");
  return server;
}

test("a token or SSH key with no rule for an address is refused, and no port opens", async () => {
  const key = makeKey();
  const { token } = await make(stack, "/credentials", { acl: ["bind:kiosk"] });
  await make(stack, "/ssh_credentials", { public_key: key.line, acl: ["bind:kiosk"] });
  const runs = await Promise.all([
    runCulvert(["tcp", `${service.port}`, ...stack.connect(0, token)]),
    runSsh(stack.relays[0].addresses.ssh, key, ["-R", `0:127.0.0.1:${service.port}`], ["tcp"]),
  ]);
  for (const { output } of runs) {
    expect(output).toContain("ERR_CULVERT_BIND_DENIED");
    expect(output).toContain("needs the rule bind:tcp.localhost:*");
  }
  expect(await refusalOf("kiosk", { token })).toBe("BIND_DENIED");
  await occupy();
});

test("a tunnel that does not fit an address is refused", async () => {
  const policy = { rate_limit: { capacity: 5 } };
  expect(await refusalOf("limited", { policy })).toBe("CONNECTION_POLICY");
  await occupy();
});

test("a port that the relay could not bind is not kept", async () => {
  const server = await occupy();
  expect(await refusalOf("unbound")).toBe("NO_FREE_ADDRESS");
  await once(server.close(), "close");
});

test("an agent that has gone by the time of its lease does not keep the port", async () => {
  process.kill(stack.edgePid, "SIGSTOP");
  try {
    // Either the agent gives up on the relay first, or the relay on the edge.
    expect(await refusalOf("impatient", { token: "" })).toMatch(/^(RELAY_LOST|EDGE_UNAVAILABLE)$/);
  } finally {
    process.kill(stack.edgePid, "SIGCONT");
  }
  await stack.dev.waitFor(/impatient.*(TUNNEL_LOST|EDGE_UNAVAILABLE)/);
});

test("after all those refusals the port is free, and then the range is full by name", async () => {
  const tunnel = await open("entitled", { connectTimeoutMs: 5000 });
  onTestFinished(() => tunnel.close(0));
  expect(tunnel.url).toBe(`tcp://tcp.localhost:${port}`);
  expect(await talk(port)).toBe("hello WORD");

  const late = startCulvert(["tcp", `${service.port}`, ...stack.connect()]);
  onTestFinished(() => late.stop("SIGKILL"));
  const [line] = await late.waitFor(/^.*ERR_CULVERT_.*\n/m);
  expect(line).toContain(`no free TCP address: ports ${port} to ${port} are taken`);
  expect(line).toContain("ERR_CULVERT_NO_FREE_ADDRESS");
  expect(line).not.toContain("edge unavailable");

  const { token } = await make(stack, "/credentials", { acl: ["bind:kiosk"] });
  expect(await refusalOf("kiosk", { token })).toBe("BIND_DENIED");
});
