import { once } from "node:events";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { openRequest, request, startService } from "../harness/http.ts";
import { runCulvert } from "../harness/process.ts";
import { startStack } from "../harness/stack.ts";

const auth = "user:long-password";
const guard = ["--basic-auth", auth];
const conflict = "ERR_CULVERT_POLICY_CONFLICT";
let stack;

beforeAll(async () => {
  // No tunnel is dropped as dead, so a name is freed only by giving way.
  stack = await startStack({ relays: 2, relayArgs: ["--upstream.keep-alive.timeout", "10m"] });
});
afterAll(() => stack.stop());

/** An agent whose service answers with `name`, and leaves /stream open. */
async function serve({ onTestFinished }, endpoint, name, flags, relay) {
  const seen = [];
  const streams = [];
  const service = await startService(({ url }, response) => {
    seen.push(url);
    response.write(name);
    if (url === "/stream") streams.push(response);
    else response.end();
  });
  onTestFinished(() => service.close());
  return { seen, streams, agent: await stack.agent(endpoint, service.port, flags, { relay }) };
}

async function expectGuarded(endpoint, old) {
  for (let count = 0; count < 4; count++) {
    expect((await request(stack.url(endpoint, "/after"))).status).toBe(401);
    expect((await request(stack.url(endpoint, "/after"), { auth })).text).toBe("new");
  }
  expect(old.seen).not.toContain("/after");
}

describe.concurrent.for([
  ["the same relay", 0],
  ["another relay", 1],
])("a new policy on %s", ([, relay]) => {
  test("takes over from an agent that is finishing a stream", async (context) => {
    const endpoint = `draining${relay}`;
    const old = await serve(context, endpoint, "old", [], 0);
    const [stream] = await once(openRequest(stack.url(endpoint, "/stream")).end(), "response");
    old.agent.child.kill("SIGINT");
    await serve(context, endpoint, "new", guard, relay);
    await expectGuarded(endpoint, old);
    old.streams[0].end(", whole");
    expect(await text(stream)).toBe("old, whole");
    expect(await old.agent.exited).toBe(0);
  });

  test("takes over from an idle frozen agent, which is told why when it thaws", async (context) => {
    const endpoint = `frozen${relay}`;
    const old = await serve(context, endpoint, "old", [], 0);
    expect((await request(stack.url(endpoint))).text).toBe("old");
    old.agent.child.kill("SIGSTOP");
    await serve(context, endpoint, "new", guard, relay);
    await expectGuarded(endpoint, old);
    old.agent.child.kill("SIGCONT");
    expect([await old.agent.exited, old.agent.output]).toEqual([1, expect.stringContaining(conflict)]);
    await expectGuarded(endpoint, old);
  });

  test("is refused while the old agent answers", async (context) => {
    const endpoint = `live${relay}`;
    await serve(context, endpoint, "old", guard, 0);
    expect((await runCulvert(["agent", "http", endpoint, "1", ...stack.connect(relay)])).output).toContain(
      conflict,
    );
    expect((await request(stack.url(endpoint))).status).toBe(401);
    expect((await request(stack.url(endpoint), { auth })).text).toBe("old");
  });
});

test("an agent on a frozen relay gives way, and is ended when the relay thaws", async (context) => {
  const old = await serve(context, "stranded", "old", [], 0);
  const { pid } = stack.relays[0];
  process.kill(pid, "SIGSTOP");
  await serve(context, "stranded", "new", guard, 1).finally(() => process.kill(pid, "SIGCONT"));
  expect([await old.agent.exited, old.agent.output]).toEqual([1, expect.stringContaining(conflict)]);
  await expectGuarded("stranded", old);
});
