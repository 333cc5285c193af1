import { once } from "node:events";
import net from "node:net";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { freePort, openRequest, request, startService } from "../harness/http.ts";
import { startCulvert, startProcess } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { until } from "../harness/wait.ts";

const pikoBin = process.env.PIKO_BIN;
const bytesPerSecond = 6000;
/** On the slow link, this takes longer than either end waits for a ping. */
const body = Buffer.alloc(13 * bytesPerSecond);

/** A link that takes any amount at once and delivers it slowly, as one with deep buffers does. */
async function startSlowLink(url) {
  const link = { connections: 0, url: "", close: () => server.close() };
  const trickle = (from, to) => {
    let queue = Buffer.alloc(0);
    const timer = setInterval(() => {
      if (queue.length > 0) to.write(queue.subarray(0, bytesPerSecond / 20));
      queue = queue.subarray(bytesPerSecond / 20);
    }, 50);
    from.on("data", (chunk) => (queue = Buffer.concat([queue, chunk]))).on("error", () => {});
    from.on("close", () => void [clearInterval(timer), to.destroy()]);
  };
  const server = net.createServer((near) => {
    link.connections++;
    const far = net.connect(Number(new URL(url).port), "127.0.0.1");
    trickle(near, far);
    trickle(far, near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  link.url = `http://127.0.0.1:${server.address().port}`;
  return link;
}

async function startPikoServer() {
  const ports = await Promise.all([1, 2, 3, 4].map(freePort));
  const names = ["proxy", "upstream", "admin", "cluster.gossip"];
  const flags = names.map((name, index) => `--${name}.bind-addr=127.0.0.1:${ports[index]}`);
  const patience = ["read", "write"].map((side) => `--proxy.http.${side}-timeout=1m`);
  const process = startProcess(pikoBin, ["server", ...flags, ...patience]);
  const [proxy, upstream, admin] = ports.map((port) => `http://127.0.0.1:${port}`);
  await until(async () => (await request(`${admin}/ready`)).status === 200);
  return { proxy, upstream, process, stop: () => process.stop("SIGKILL") };
}

let service;
const servers = {};
beforeAll(async () => {
  service = await startService(async (incoming, response) => {
    let size = 0;
    for await (const chunk of incoming) size += chunk.length;
    response.end(incoming.url === "/download" ? body : `${size}`);
  });
  servers.relay = await startRelay();
  if (pikoBin) servers.piko = await startPikoServer();
});
afterAll(() => Promise.all([service.close(), ...Object.values(servers).map((server) => server.stop())]));

async function startAgent({ onTestFinished }, endpoint, url, kind = "agent") {
  const args = ["agent", "http", endpoint, `127.0.0.1:${service.port}`, "--connect.url", url];
  const agent = kind === "piko" ? startProcess(pikoBin, args) : startCulvert(args);
  onTestFinished(() => agent.stop("SIGKILL"));
}

const call = (server, endpoint, options?) =>
  request(server.proxy, { ...options, headers: { "x-piko-endpoint": endpoint } });
const served = (server, endpoint, timeoutMs?) =>
  until(async () => (await call(server, endpoint)).status === 200, endpoint, timeoutMs);

describe.concurrent("with the default settings", () => {
  test("an agent leaves a frozen relay long before its tunnel counts as dead", async (context) => {
    const frozen = await startRelay();
    context.onTestFinished(() => frozen.stop());
    await startAgent(context, "mover", `${frozen.upstream},${servers.relay.upstream}`);
    await served(frozen, "mover");
    frozen.process.child.kill("SIGSTOP");
    await served(servers.relay, "mover", 20_000);
  });

  test("a stream outlives the freeze of the only relay", async (context) => {
    const frozen = await startRelay();
    const link = await startSlowLink(frozen.upstream);
    context.onTestFinished(() => void [frozen.stop(), link.close()]);
    await startAgent(context, "stayer", link.url);
    await served(frozen, "stayer");
    const upload = openRequest(frozen.proxy, { method: "POST", headers: { "x-piko-endpoint": "stayer" } });
    const arrived = new Promise((resolve) =>
      service.server.on("request", ({ headers }) => headers["x-stayer"] && resolve()),
    );
    upload.setHeader("x-stayer", "1").write("before");
    await arrived;
    frozen.process.child.kill("SIGSTOP");
    await until(() => link.connections === 2);
    frozen.process.child.kill("SIGCONT");
    expect((await once(upload.end("after"), "response"))[0].statusCode).toBe(200);
    await served(frozen, "stayer");
  });

  const ends = [
    ["agent", "relay"],
    ...(pikoBin
      ? [
          ["agent", "piko"],
          ["piko", "relay"],
        ]
      : []),
  ];
  const cases = ends.flatMap((pair) => ["download", "upload"].map((direction) => [direction, ...pair]));
  test.for(cases)("a slow %s between %s and %s raises no alarm", async ([direction, kind, name], context) => {
    const server = servers[name];
    const endpoint = `${direction}-${kind}`;
    const link = await startSlowLink(server.upstream);
    context.onTestFinished(() => void link.close());
    await startAgent(context, endpoint, link.url, kind);
    await served(server, endpoint);
    if (direction === "upload")
      expect((await call(server, endpoint, { method: "POST", body })).text).toBe(`${body.length}`);
    else expect((await call(server, endpoint, { path: "/download" })).bytes.length).toBe(body.length);
    expect(link.connections).toBe(1);
    expect(server.process.output).not.toMatch(new RegExp(`"${endpoint}".*upstream silent`));
  });
});
