import { createSocket } from "node:dgram";
import { once } from "node:events";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { freePort, request, startService } from "../harness/http.ts";
import { runCulvert } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { connectWebSocket } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";

const get = async (relay, path) => (await request(`${relay.admin}${path}`)).json();
const sees = (relay, id, status) =>
  until(
    async () => (await get(relay, `/status/cluster/nodes/${id}`)).status === status,
    `${id} to be ${status}`,
  );
const named = (id, ...args) => ["--cluster.node-id", id, ...args];
const env = { CULVERT_CLUSTER_SECRET: "new", CULVERT_CLUSTER_PREVIOUS_SECRET: "old" };

describe("two relays", () => {
  let a, b, service;
  beforeAll(async () => {
    service = await startService();
    a = await startRelay(named("a"), { env });
    await a.agent("web", service.port);
    // Halfway through a change of secret, and joining by name.
    const halfway = ["--cluster.secret", "old", "--cluster.previous-secret", "new"];
    b = await startRelay(
      named("b", ...halfway, "--cluster.join", a.addresses.gossip.replace("127.0.0.1", "localhost")),
    );
    await until(async () => (await b.request("web")).status === 200);
  });
  afterAll(() => Promise.all([a.stop(), b.stop(), service.close()]));

  test("status routes have Piko's shapes", async () => {
    const fields = (relay) => ({
      id: relay.nodeId,
      status: "active",
      proxy_addr: relay.addresses.proxy,
      admin_addr: relay.addresses.admin,
    });
    expect(await get(b, "/status/cluster/nodes")).toEqual([
      { ...fields(a), endpoints: 1, upstreams: 1 },
      { ...fields(b), endpoints: 0, upstreams: 0 },
    ]);
    expect(await get(a, "/status/cluster/nodes/local")).toEqual({ ...fields(a), endpoints: { web: 1 } });
    expect(await get(a, "/status/upstream/endpoints")).toEqual({ web: 1 });
    const gossip = {
      id: "a",
      addr: a.addresses.gossip,
      version: expect.any(Number),
      left: false,
      unreachable: false,
    };
    expect((await get(b, "/status/gossip/nodes"))[0]).toEqual(gossip);
    const entry = expect.objectContaining({ key: "endpoint:web", deleted: false });
    expect(await get(b, "/status/gossip/nodes/a")).toEqual({
      ...gossip,
      Entries: expect.arrayContaining([entry]),
    });
  });

  test("forward asks another relay", async () => {
    expect(await get(b, "/status/upstream/endpoints")).toEqual({});
    expect(await get(b, "/status/upstream/endpoints?forward=a")).toEqual({ web: 1 });
    expect((await request(`${b.admin}/metrics?forward=a`)).text).toContain(
      'piko_cluster_nodes{status="active"} 2',
    );
  });

  test.each(["/nothing", "/status/cluster/nodes/%zz", "/ready?forward=nobody", "//status/x"])(
    "%s is 404",
    async (path) => {
      expect((await request(a.admin, { path })).status).toBe(404);
    },
  );

  test("the status command, in both spellings", async () => {
    const at = ["--server.url", b.admin];
    const [summary, piko, missing] = await Promise.all([
      runCulvert(["status", "--json", ...at]),
      runCulvert(["server", "status", "upstream", "endpoints", "--forward", "a", ...at]),
      runCulvert(["status", "cluster", "node", "nobody", ...at]),
    ]);
    expect(JSON.parse(summary.stdout)).toMatchObject({ nodes: [{ id: "a" }, { id: "b" }], endpoints: {} });
    expect(parse(piko.stdout)).toEqual({ web: 1 });
    expect(missing).toMatchObject({ code: 1, stderr: expect.stringContaining("ERR_CULVERT_UNKNOWN_NODE") });
  });

  test("rubbish on the gossip port is counted and harms nothing", async () => {
    const socket = createSocket("udp4");
    const port = Number(a.addresses.gossip.split(":")[1]);
    socket.send(Buffer.alloc(60_000), port, "127.0.0.1", () => socket.close());
    await once(socket, "close");
    await until(async () =>
      /refused_total\{reason="malformed"\} 1/.test((await request(`${a.admin}/metrics`)).text),
    );
    expect((await b.request("web")).status).toBe(200);
  });

  test.concurrent("a relay with another secret is kept out, and exits saying so", async () => {
    const stranger = await startRelay(
      named("stranger", "--cluster.secret=other", "--cluster.join-timeout=5s"),
      { join: a },
    );
    expect(await stranger.process.exited).toBe(1);
    expect(stranger.process.stderr).toContain("ERR_CULVERT_JOIN_FAILED");
    expect(a.process.stderr).toContain("the sender has a different cluster secret");
    expect((await get(a, "/status/cluster/nodes/stranger")).code).toBe("ERR_CULVERT_UNKNOWN_NODE");
  });

  test.concurrent("a relay is seen to freeze, wake and leave", async () => {
    const c = await startRelay(named("c"), { env, join: a });
    await sees(b, "c", "active");
    c.process.child.kill("SIGSTOP");
    await sees(b, "c", "unreachable");
    c.process.child.kill("SIGCONT");
    await sees(b, "c", "active");
    await c.process.stop();
    await sees(b, "c", "left");
  });

  test.concurrent("a relay with workers lists the endpoints of all of them", async () => {
    const relay = await startRelay(["--workers", "2"]);
    const tunnels = Array.from({ length: 4 }, () =>
      connectWebSocket(`${relay.upstream}/piko/v1/upstream/many`),
    );
    await Promise.all(tunnels.map((tunnel) => once(tunnel, "open")));
    await until(async () => (await get(relay, "/status/upstream/endpoints")).many === 4);
    expect((await get(relay, "/status/cluster/nodes/local")).endpoints.many).toBeLessThan(4);
    for (const tunnel of tunnels) tunnel.terminate();
    await relay.process.stop();
  });

  test.concurrent("a relay starts before its seed, and joins once the seed is up", async () => {
    const port = await freePort();
    const early = await startRelay(named("early", "--cluster.join", `localhost:${port},127.0.0.1:${port}`));
    expect((await request(`${early.admin}/ready`)).status).toBe(200);
    const addresses = [
      `--cluster.gossip.bind-addr=127.0.0.1:${port}`,
      `--cluster.gossip.advertise-addr=localhost:${port}`,
    ];
    const late = await startRelay(named("late", ...addresses));
    await Promise.all([sees(early, "late", "active"), sees(late, "early", "active")]);
    await Promise.all([early.stop(), late.stop()]);
  });
});
