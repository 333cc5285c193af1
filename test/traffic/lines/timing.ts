import { once } from "node:events";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { forward, listen } from "../../../relay/agent/sdk.ts";
import { request, startService } from "../../harness/http.ts";
import { until } from "../../harness/wait.ts";
import { fullSize } from "../bulk.ts";
import { startCable } from "../cable.ts";
import { startPath } from "../paths.ts";
import { collect, responseTo, startSite, unique } from "../site.ts";
import type { Rig } from "../suite.ts";
import { startTcp } from "./tcp.ts";
import { connect, echoing } from "./websockets.ts";

const timeoutMs = 2000;
/** Longer than every timeout set below; at full size, than every default too. Time itself is the input here. */
const idleMs = fullSize ? 330_000 : 2 * timeoutMs + 500;
/** Past `timeoutMs` and the margin that a forwarding relay adds to it. */
const slowMs = timeoutMs + 1500;
const slowly = (_, response) => setTimeout(() => response.end("late"), slowMs);
const keepAlive = (side) => [
  `--${side}.keep-alive.interval`,
  "500ms",
  `--${side}.keep-alive.timeout`,
  "2500ms",
];

/** On a busy machine, the short timeout can strike before the part that is being tested. */
function started(client) {
  return until(async () => {
    const response = await responseTo(client.open().end());
    return response.statusCode === 200 && response;
  });
}

export function timing(rig: Rig) {
  const agentFlags = ["--timeout", `${timeoutMs}ms`, ...keepAlive("connect")];
  let path;
  let site;
  let link;
  beforeAll(async () => {
    const limits = ["timeout", "http.read-timeout", "http.write-timeout", "http.idle-timeout"];
    const relayFlags = limits.flatMap((limit) => [`--proxy.${limit}`, `${timeoutMs}ms`]);
    relayFlags.push("--proxy.max-timeout", "7s");
    if (rig.name === "edge") relayFlags.push("--ports.http.bind-addr", "127.0.0.1:0");
    path = await startPath(rig.name, [...relayFlags, ...keepAlive("upstream")]);
    [site, link] = await Promise.all([startSite(path, { flags: agentFlags }), startTcp(path, agentFlags)]);
  });
  afterAll(async () => {
    site?.service.close();
    link?.close();
    await path?.stop();
  });

  test("the timeout bounds the wait for response headers, and cancels the request", async () => {
    const requests = [];
    const reply = await site.serve((incoming) => requests.push(incoming)).request();
    expect([reply.status, reply.json().code]).toEqual([504, "ERR_CULVERT_UPSTREAM_TIMEOUT"]);
    expect(requests).toHaveLength(1);
    await until(() => requests[0].socket.destroyed);
  });

  test("an endpoint's own timeout holds up to the relay's ceiling, of which its agent is told", async ({
    onTestFinished,
  }) => {
    const patient = await startSite(path, { flags: ["--timeout", "2m"] });
    onTestFinished(() => patient.service.close());
    const publicPort = path.addresses.http;
    const [never, ...late] = await Promise.all([
      patient.serve(() => {}).request(),
      patient.serve(slowly).request(),
      ...(publicPort ? [patient.serve(slowly).request({ port: publicPort.split(":")[1] })] : []),
    ]);
    for (const reply of late) expect([reply.status, reply.text]).toEqual([200, "late"]);
    expect([never.status, never.json().code]).toEqual([504, "ERR_CULVERT_UPSTREAM_TIMEOUT"]);
    await patient.agent.waitFor(/capped the timeout: 7s/);
    expect(site.agent.output).not.toContain("capped");
  });

  test("so does the SDK's, and an endpoint that states none has the relay's", async ({ onTestFinished }) => {
    const service = await startService(slowly);
    onTestFinished(() => service.close());
    const statusWith = async (open, target, timeoutMs?) => {
      const options = { url: path.upstream, token: path.token, timeoutMs };
      const tunnel = await open(unique("sdk"), target, options);
      await path.known(tunnel.endpoint);
      return (await request(path.origin(tunnel.endpoint)).finally(() => tunnel.close(0))).status;
    };
    const statuses = await Promise.all([
      statusWith(forward, service.port, 60_000),
      statusWith(listen, slowly, 60_000),
      statusWith(forward, service.port),
      statusWith(listen, (_, response) => setTimeout(() => response.end(), timeoutMs - 500), 100),
    ]);
    expect(statuses).toEqual([200, 200, 504, 504]);
  });

  test("no timeout ends an idle stream, WebSocket or TCP connection", {
    timeout: idleMs + 60_000,
  }, async () => {
    let writer;
    const events = site.serve((_, response) => {
      writer = response;
      writer.write("first");
    });
    const arrived = collect(await started(events));
    const { near } = await until(() => connect(site, { greet: echoing }));
    const { client, service } = await link.connect();
    service.pipe(service);
    await sleep(idleMs);
    writer.end(" last");
    expect(await arrived("last")).toBe("first last");
    expect(near.readyState).toBe(near.OPEN);
    near.send("awake");
    expect(`${(await once(near, "message"))[0]}`).toBe("awake");
    expect(await text(client.end("awake"))).toBe("awake");
  });

  test("nor an upload that is slow but alive", async () => {
    const outgoing = site.serve().open({ method: "POST" });
    const response = responseTo(outgoing);
    for (let piece = 0; piece < 20; piece++) {
      outgoing.write("x");
      await sleep(timeoutMs / 10);
    }
    outgoing.end();
    expect(JSON.parse(await text(await response)).body).toBe("x".repeat(20));
  });

  test("a silent dead link is noticed at both ends, and the tunnel comes back", async ({
    onTestFinished,
  }) => {
    const cable = await startCable(path.upstream);
    const distant = await startSite(path, { url: cable.url, flags: agentFlags });
    onTestFinished(() => void [cable.close(), distant.service.close()]);
    const response = await started(distant.serve((_, reply) => reply.write("first")));
    const body = text(response).catch((error) => error.message);
    await cable.freeze();
    expect(await body).toBe("aborted");
    await until(async () => (await distant.serve().request()).status === 200);
  });
}
