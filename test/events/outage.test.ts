import { expect, onTestFinished, test } from "vitest";
import { eventLimits } from "../../shared/limits/events.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { call, requestsTo, sendMany, subscribe } from "./calls.ts";
import { startHook } from "./stand-ins.ts";

test("10,000 events queued in an outage all arrive after kill -9, and hold up no other destination", async () => {
  const [dead, silent, healthy] = await Promise.all([startHook(), startHook(), startHook()]);
  dead.down = true;
  silent.down = "hang";
  const env = { CULVERT_INSPECT: "off" };
  let stack = await startStack({ env });
  onTestFinished(async () => {
    await stack.stop();
    for (const hook of [dead, silent, healthy]) hook.close();
  });
  const source = requestsTo("busy", ["http.request.url.path"]);
  const { delivery } = await subscribe(stack, dead.target, source, { type: "ip_policy_created.v0" });
  await subscribe(stack, silent.target, source);
  await subscribe(stack, healthy.target, source);

  await sendMany(stack, "busy", 10_000);
  await until(() => healthy.events.length === 10_000);
  await until(async () => (await delivery()).queued === 10_000);
  expect(await delivery()).toMatchObject({
    delivered: 0,
    last_error: { message: expect.stringContaining("503") },
  });

  const policy = await call(stack, "POST", "/ip_policies", { action: "allow" });
  process.kill(stack.edgePid, "SIGKILL");
  await stack.stop();
  dead.down = false;
  silent.down = false;
  stack = await startStack({ env, state: stack.state });

  // Nothing is asked of the new edge: it must take up its queues by itself.
  const distinct = (hook) =>
    new Set(hook.events.map((event) => event.object.http?.request.url.path ?? event.object.id));
  const arrived = () => distinct(dead).size === 10_001 && distinct(silent).size === 10_000;
  // The longer the outage took, the later its next try.
  await until(arrived, "every event", eventLimits.retryMs + 60_000);
  expect(distinct(dead)).toContain(policy.id);
  expect(dead.violations).toEqual([]);
}, 240_000);
