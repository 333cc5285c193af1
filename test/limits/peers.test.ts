import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import ssh2 from "ssh2";
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test } from "vitest";
import { encodePacket, sealPacket } from "../../relay/server/cluster/gossip/packet.ts";
import { FLAGS, TYPES } from "../../relay/tunnel/frame.ts";
import { relayLimits } from "../../shared/limits/relay.ts";
import { sshLimits } from "../../shared/limits/ssh.ts";
import { tunnelLimits } from "../../shared/limits/tunnel.ts";
import { openRequest, startService } from "../harness/http.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTcp, connectWebSocket } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";
import { openTunnel } from "../relay/scripted-agent.ts";
import { makeKey, sshSettings, startSsh } from "../ssh/client.ts";
import { frame } from "../tunnel/pairs.ts";
import { capped, expectPeakUnder, heard, hostAndPort, pour } from "./cap.ts";

const mebibyte = Buffer.alloc(1024 * 1024, "x");
const key = makeKey();
let relay;
let service;

beforeAll(async () => {
  service = await startService();
  relay = await startRelay(sshSettings(key.line).args, { env: capped });
  await relay.agent("app", service.port);
});
afterAll(() => Promise.all([relay.stop(), service.close()]));
afterEach(async () => {
  expect((await relay.request("app")).status).toBe(200);
  expectPeakUnder(400, relay.process.child.pid);
});

async function rawAgent(endpoint, headers = {}) {
  const socket = connectWebSocket(`${relay.upstream}/piko/v1/upstream/${endpoint}`, { headers });
  await once(socket, "open");
  onTestFinished(() => socket.terminate());
  return socket.on("error", () => {});
}

const disconnection = async (endpoint) =>
  JSON.parse(
    (await relay.process.waitFor(new RegExp(`^.*"${endpoint}".*upstream (disconnected|refused)".*`, "m")))[0],
  );

/** An upload that goes on for as long as the relay takes it. */
async function upload(endpoint, mostBytes) {
  const outgoing = openRequest(relay.proxy, { method: "POST", headers: { "x-piko-endpoint": endpoint } });
  const taken = await pour(
    outgoing.on("error", () => {}),
    mebibyte,
    mostBytes,
  );
  outgoing.destroy();
  return taken;
}

/** An SSH client that serves `endpoint`, and gives each forwarded channel to `serve`. */
async function sshClient(endpoint, serve) {
  const client = new ssh2.Client().on("error", () => {});
  client.on("tcp connection", (_, accept) => serve(accept().on("error", () => {})));
  client.connect({
    ...hostAndPort(relay.addresses.ssh),
    username: "me",
    privateKey: readFileSync(key.path),
    algorithms: { cipher: ["aes128-gcm@openssh.com"] },
  });
  await once(client, "ready");
  onTestFinished(() => client.destroy());
  await new Promise((resolve) => client.forwardIn(endpoint, 80, resolve));
  await new Promise((resolve) => client.exec("http", (_, session) => session.once("data", resolve)));
  return client;
}

function startGet(endpoint) {
  const socket = connectTcp(hostAndPort(relay.addresses.proxy)).on("error", () => {});
  socket.write(`GET / HTTP/1.1\r\nhost: x\r\nconnection: close\r\nx-piko-endpoint: ${endpoint}\r\n\r\n`);
  onTestFinished(() => socket.destroy());
  return socket;
}

test("an agent or an SSH client that stops reading holds back only its own uploads", async () => {
  (await rawAgent("deaf")).pause();
  const ssh = startSsh(relay.addresses.ssh, key, ["-T", "-R", `frozen:80:127.0.0.1:${service.port}`]);
  await ssh.waitFor(/serving/);
  ssh.child.kill("SIGSTOP");
  onTestFinished(() => ssh.stop("SIGKILL"));
  await sshClient("unread", (channel) => channel.pause());
  const taken = await Promise.all(["deaf", "frozen", "unread"].map((each) => upload(each, 2 ** 30)));
  for (const bytes of taken) expect(bytes).toBeLessThan(32 * mebibyte.length);
});

test.each([
  ["pings", () => frame(TYPES.Ping, FLAGS.SYN, 0, 1)],
  ["streams", (at) => frame(TYPES.WindowUpdate, FLAGS.SYN, 2 * at + 1)],
])("an agent that sends endless %s and never reads is dropped", async (name, nth) => {
  const agent = await rawAgent(name);
  agent.pause();
  let dropped;
  disconnection(name).then((line) => (dropped = line));
  for (let at = 0; !dropped && at < 4_000_000; ) {
    const frames = Buffer.concat(Array.from({ length: 20_000 }, () => nth(at++)));
    await new Promise((resolve) => agent.send(frames, () => setImmediate(resolve)));
  }
  expect((await until(() => dropped)).code).toBe("ERR_CULVERT_TUNNEL_FLOODED");
});

test("a message past its size ends the tunnel", async () => {
  (await rawAgent("huge")).send(Buffer.alloc(tunnelLimits.messageBytes + 1));
  expect((await disconnection("huge")).reason).toMatch(/payload size/);
});

test.each(["policy", "protocol", "agent"])("deep JSON as the %s of a hello is refused", async (field) => {
  const agent = await rawAgent(`deep-${field}`, { "culvert-protocol": "1" });
  const deep = `${'{"a":'.repeat(40_000)}1${"}".repeat(40_000)}`;
  agent.send(`{"type":"hello","protocol":"http","agent":{"version":"0","os":"test"},"${field}":${deep}}`);
  const [answer] = await once(agent, "message");
  expect(JSON.parse(answer)).toMatchObject({ type: "refused", error: { status: 400 } });
});

test("a reply with endless headers is refused", async () => {
  await openTunnel(relay, "wordy", (stream) => {
    stream.accept();
    stream.on("error", () => {}).write("HTTP/1.1 200 OK\r\n");
    pour(stream, "ab: cd\r\n".repeat(10_000), 2 ** 30);
  });
  expect((await relay.request("wordy")).status).toBe(502);
});

test("an SSH connection carries only so many requests", async () => {
  let channels = 0;
  await sshClient("busy", () => channels++);
  for (let count = 0; count < sshLimits.channels; count++) startGet("busy");
  await until(() => channels === sshLimits.channels);
  expect(await heard(startGet("busy"))).toMatch(/^HTTP\/1.1 50\d.*ERR_CULVERT_TOO_MANY_STREAMS/s);
});

test("an SSH client's replies that nobody reads are cut once they fill its share", async () => {
  let cut = 0;
  await sshClient("pushy", (channel) => {
    channel.on("close", () => cut++).resume();
    const send = () => channel.write(mebibyte, (error) => error || send());
    channel.write("HTTP/1.1 200 OK\r\n\r\n", send);
  });
  // Each channel holds back at most its window, 2 MiB.
  for (let count = 0; count < 100; count++) startGet("pushy").pause();
  await until(() => cut > 0, "a channel to be cut", 55_000);
  expect(cut).toBeLessThan(100);
});

test("a log that nobody reads loses lines, and says how many", async () => {
  const { stderr } = relay.process.child;
  stderr.pause();
  const headers = { big: "x".repeat(500_000) };
  for (let bytes = 0; bytes < 2 * relayLimits.logBacklogBytes; bytes += headers.big.length) {
    await relay.request("nobody", "/", { headers });
  }
  stderr.resume();
  await until(() => relay.process.stderr.includes("log lines were dropped"));
});

test("gossip that is rubbish, deep, or from relays that never listen does no harm", async () => {
  const { host, port } = hostAndPort(relay.addresses.gossip);
  const socket = createSocket("udp4");
  await once(socket.bind(0, "127.0.0.1"), "listening");
  onTestFinished(() => socket.close());
  const send = (packet) => new Promise((resolve) => socket.send(packet, port, host, resolve));
  const header = { address: `127.0.0.1:${socket.address().port}`, epoch: 1, sequence: 1, version: 1e9 };
  const body = { type: "beat", digest: 1, everyMs: 100 };
  const known = async () => (await (await fetch(`${relay.admin}/status/cluster/nodes`)).json()).length;
  for (let at = 0; at < 1500; at++) {
    await send(encodePacket({ ...header, id: `deaf-${at}`, timeMs: Date.now(), body }, []));
    if (at % 50 > 0) continue;
    await send(mebibyte.subarray(0, 60_000));
    await send(sealPacket(Buffer.from("[".repeat(30_000) + "]".repeat(30_000)), []));
    await known();
  }
  expect(await known()).toBeGreaterThan(500);
  expect(await known()).toBeLessThanOrEqual(1025);
});
