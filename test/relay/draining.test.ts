import http from "node:http";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { request, startService } from "../harness/http.ts";
import { startRelay } from "../harness/relay.ts";
import { until } from "../harness/wait.ts";
import { metric, openTunnel, untilKnown } from "./scripted-agent.ts";

const flags = ["--cluster.secret", "s".repeat(32), "--proxy.access-log.disable", "--proxy.retry-wait", "15s"];
const deliveries = new Map();
const held = new Map();
let service, stable;

beforeAll(async () => {
  service = await startService(async (incoming, response) => {
    const body = await text(incoming).catch(() => "");
    if (body) deliveries.set(body, (deliveries.get(body) ?? 0) + 1);
    if (incoming.url.startsWith("/hold")) held.set(incoming.url, () => response.end("released"));
    else response.end(body);
  });
  stable = await startRelay(flags);
});
afterAll(() => Promise.all([stable.stop(), service.close()]));

/** Numbered POSTs on kept-alive connections. A refused connection ends a client, as it would move it on. */
function load(relay, endpoint) {
  const agent = new http.Agent({ keepAlive: true });
  const state = { sent: 0, failures: [], running: true };
  const client = async () => {
    while (state.running) {
      const body = `${relay.nodeId} ${endpoint} ${state.sent++}`;
      const reply = await relay
        .request(endpoint, "/", { method: "POST", body, agent })
        .catch((error) => error);
      if (reply.code === "ECONNREFUSED") return;
      if (reply.text !== body || deliveries.get(body) !== 1) state.failures.push(reply.text ?? reply.code);
      // Its last connection is one that the relay has answered, and so never one left in the listen queue.
      if (reply.headers?.connection === "close") return;
    }
  };
  const clients = [client(), client()];
  return {
    more: (count) =>
      until(
        (
          (goal) => () =>
            state.sent > goal
        )(state.sent + count),
      ),
    async stop() {
      state.running = false;
      await Promise.all(clients);
      agent.destroy();
      return state.failures;
    },
  };
}

describe.concurrent("SIGTERM", () => {
  test("moves our agent, finishes what is in flight and fails no POST", async () => {
    const leaving = await startRelay(flags, { join: stable });
    const old = await openTunnel(leaving, "ours", service.port);
    await untilKnown(stable, "ours", 1);
    const loads = [load(stable, "ours"), load(leaving, "ours")];
    const slow = stable.request("ours", "/hold-ours", { method: "POST" });
    await Promise.all([loads[0].more(80), until(() => held.has("/hold-ours"))]);
    const exit = leaving.process.stop();
    await until(() => old.messages.at(-1).type === "move");
    expect((await request(`${leaving.admin}/ready`)).status).toBe(503);
    await openTunnel(stable, "ours", service.port);
    old.tunnel.on("idle", () => old.tunnel.close()).goAway();
    expect((await leaving.request("ours")).headers.connection).toBe("close");
    await loads[0].more(40);
    held.get("/hold-ours")();
    expect((await slow).text).toBe("released");
    expect(await exit).toBe(0);
    expect((await Promise.all(loads.map((each) => each.stop()))).flat()).toEqual([]);
  });

  test("drops Piko's agent as if by a fault, at a quiet moment, and fails no POST", async () => {
    const leaving = await startRelay(flags, { join: stable });
    const old = await openTunnel(leaving, "piko", service.port, { piko: true });
    await untilKnown(stable, "piko", 1);
    const steady = load(stable, "piko");
    await steady.more(20);
    const exit = leaving.process.stop();
    expect(await old.closeCode).not.toBe(1000);
    await openTunnel(stable, "piko", service.port, { piko: true });
    expect(await exit).toBe(0);
    await steady.more(10);
    expect(await steady.stop()).toEqual([]);
  });

  async function drainWhileHeld(gracePeriod) {
    const alone = await startRelay(["--grace-period", gracePeriod]);
    await openTunnel(alone, "stuck", service.port, { piko: true });
    const path = `/hold-for-${gracePeriod}`;
    const endless = alone.request("stuck", path).catch((error) => error);
    await until(() => held.has(path));
    const exit = alone.process.stop();
    await alone.process.waitFor(/draining/);
    return { alone, endless, exit };
  }

  test("serves on through an agent that a long request holds", async () => {
    const { alone } = await drainWhileHeld("10m");
    expect((await alone.request("stuck")).status).toBe(200);
    await alone.stop();
  });

  test("cuts that request when the grace period ends", async () => {
    const { endless, exit } = await drainWhileHeld("2s");
    expect(await exit).toBe(0);
    expect(await endless).toMatchObject({ code: "ECONNRESET" });
  });
});

describe.concurrent("a relay that", () => {
  test.for(["SIGSTOP", "SIGKILL"])("gets %s is routed around", async (signal) => {
    const failing = await startRelay(flags, { join: stable });
    await Promise.all([failing, stable].map((relay) => openTunnel(relay, signal, service.port)));
    await untilKnown(stable, signal.toLowerCase(), 2);
    for (let n = 0; n < 2; n++) await stable.request(signal);
    failing.process.child.kill(signal);
    const replies = await Promise.all([0, 1, 2, 3].map(() => stable.request(signal)));
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 200, 200]);
    await failing.stop();
  });

  test("holds too many tunnels sheds them one by one, down to its share", async () => {
    const rules = ["--upstream.rebalance.threshold", "0.2", "--upstream.rebalance.min-conns", "1"];
    const full = await startRelay(rules);
    const agents = await Promise.all([0, 1, 2, 3].map(() => openTunnel(full, "shed", service.port)));
    const asked = () => agents.filter(({ messages }) => messages.at(-1).type === "move");
    for (const { tunnel } of agents) {
      tunnel.on("control", async () => {
        await openTunnel(await empty, "shed", service.port);
        tunnel.close();
      });
    }
    const empty = startRelay(rules, { join: full });
    await until(async () => (await metric(full, "piko_upstreams_connected_upstreams")) <= 2);
    expect(asked().length).toBeLessThan(4);
    expect(full.process.stderr).not.toMatch(/"shedding":[2-9]/);
    await Promise.all([full.stop(), (await empty).stop()]);
  });

  test("has workers serves every tunnel from each, replaces one that dies, and drains", async () => {
    const relay = await startRelay([...flags, "--workers", "2"]);
    const agents = [await openTunnel(relay, "w0", service.port), await openTunnel(relay, "w1", service.port)];
    expect(new Set(agents.map(({ messages }) => messages[0].nodeId)).size).toBe(2);
    const serves = async (endpoint) => {
      const replies = [await relay.request(endpoint), await relay.request(endpoint)];
      return replies.every(({ status }) => status === 200);
    };
    await until(async () => (await serves("w0")) && serves("w1"));
    for (const worker of [0, 1]) {
      expect(await metric(relay, "piko_proxy_requests_total", `worker="${worker}"`)).toBeGreaterThan(0);
    }
    process.kill(Number(/"worker":0,"pid":(\d+)/.exec(relay.process.stderr)[1]), "SIGKILL");
    await relay.process.waitFor(/worker died.*worker ready/s);
    await openTunnel(relay, "w2", service.port);
    await until(() => serves("w2"));
    expect((await request(`${relay.admin}/ready`)).status).toBe(200);
    expect(await relay.process.stop()).toBe(0);
  });
});
