import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { relayLimits } from "../../shared/limits/relay.ts";
import { sshLimits } from "../../shared/limits/ssh.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { echo, request, startService } from "../harness/http.ts";
import { connectTcp, connectTls } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { capped, expectPeakUnder, heard, hostAndPort, pour, trickle } from "./cap.ts";

const relayPorts = ["proxy", "upstream", "admin", "http", "tls"];
const start = "GET /metrics HTTP/1.1\r\nhost: app.localhost\r\n";
const authority = makeAuthority();
let stack;
let service;
let relay;

function connect(port) {
  const address = hostAndPort(port === "edge" ? new URL(stack.api).host : relay.addresses[port]);
  if (port !== "tls") return connectTcp(address);
  return connectTls({ ...address, servername: "app.localhost", ca: authority.cert });
}

function send(port, text) {
  const socket = connect(port);
  socket.write(text);
  return heard(socket);
}

beforeAll(async () => {
  const { certPath, keyPath } = authority.issue("app.localhost");
  const relayArgs = [
    ...["--ports.http.bind-addr", "127.0.0.1:0", "--ports.tls.certs", certPath, "--ports.tls.keys", keyPath],
    ...["--ssh.login-timeout", "10s"],
  ];
  [stack, service] = await Promise.all([startStack({ env: capped, relayArgs }), startService(echo)]);
  [relay] = stack.relays;
  await stack.agent("app", service.port);
});
afterAll(() => Promise.all([stack.stop(), service.close()]));
afterEach(async () => {
  expect((await request(stack.url("app"))).status).toBe(200);
  expectPeakUnder(300, relay.pid);
  expectPeakUnder(300, stack.edgePid);
});

describe.concurrent("one client", () => {
  test("that trickles its head, its ClientHello or its SSH version is dropped", async () => {
    const plain = (name) => connectTcp(hostAndPort(relay.addresses[name]));
    const [hello, ssh, edge, ...answers] = await Promise.all([
      trickle(plain("tls"), Buffer.from([22, 3, 1, 16, 0, 1, 0, 15, 252, 3, 3])),
      trickle(plain("ssh"), "SSH-2.0-"),
      ...["edge", ...relayPorts].map((port) => trickle(connect(port), `${start}slow: `)),
    ]);
    expect(hello).toBe("");
    expect(ssh).toMatch(/^SSH-2.0-.*\r\n$/);
    expect(edge).toBe("");
    for (const answer of answers) expect(answer).toMatch(/^HTTP\/1.1 408.*ERR_CULVERT_REQUEST_TIMEOUT/s);
  });

  test.each(relayPorts)("with too large a head is refused at the %s port", async (port) => {
    const answer = await send(port, `${start}big: ${"x".repeat(1_100_000)}\r\n\r\n`);
    expect(answer).toMatch(/^HTTP\/1.1 431.*ERR_CULVERT_HEADERS_TOO_LARGE/s);
  });

  test("with too large a head is refused at the edge", async () => {
    expect(await send("edge", `${start}big: ${"x".repeat(1_100_000)}\r\n\r\n`)).toMatch(/^HTTP\/1.1 431/);
  });

  test.each(relayPorts)("with too many headers is refused at the %s port", async (port) => {
    const head = (count, last) => `${start}${"a: b\r\n".repeat(count - 2)}${last}\r\n\r\n`;
    const most = relayLimits.requestHeaders;
    // The edge adds a few of its own.
    expect(await send(port, head(most - 30, "connection: close"))).toMatch(/^HTTP\/1.1 (?!431)/);
    expect(await send(port, head(most + 1, "connection: close"))).toMatch(/^HTTP\/1.1 431.*1000 headers/s);
    expect(await send(port, head(most, "connection: upgrade\r\nupgrade: websocket"))).toMatch(
      /^HTTP\/1.1 431/,
    );
  });

  test.each([...relayPorts, "edge"])(
    "that pipelines and never reads is stopped at the %s port",
    async (port) => {
      const socket = connect(port).pause();
      const mostBytes = 64 * 1024 * 1024;
      expect(await pour(socket, `${start}\r\n`.repeat(1000), mostBytes)).toBeLessThan(mostBytes);
      socket.destroy();
    },
  );

  test("that sends without logging in is dropped at the SSH port", async () => {
    const socket = connect("ssh");
    const closed = heard(socket);
    socket.write("SSH-2.0-test\r\n");
    // Packets of the type IGNORE, which are allowed at any time.
    const ignore = Buffer.alloc(1024);
    ignore.writeUInt32BE(1020);
    ignore.set([10, 2, 0, 0, 3, 236], 4);
    expect(await pour(socket, ignore, 256 * sshLimits.loginBytes)).toBeLessThan(256 * sshLimits.loginBytes);
    await closed;
  });
});

test.each([
  ["proxy", 1_000_000],
  ["http", 120_000],
])("large unfinished heads share a budget at the %s port", async (port, headBytes) => {
  const fitting = Math.floor(relayLimits.unfinishedHeadBytes / headBytes);
  const head = Buffer.from(`${start}big: ${"x".repeat(headBytes)}`);
  const small = connect(port);
  small.write(start);
  let refused = 0;
  const sockets = Array.from({ length: fitting + 20 }, () => connect(port));
  for (const socket of sockets) {
    socket.write(head);
    heard(socket).then((answer) => (refused += answer.includes("ERR_CULVERT_REQUEST_TIMEOUT") ? 0 : 1));
  }
  await until(() => refused >= 20);
  small.write("connection: close\r\n\r\n");
  expect(await heard(small)).toMatch(port === "http" ? /^HTTP\/1.1 200/ : /^HTTP\/1.1 40[13]/);
  expect(refused).toBeLessThan(fitting);
  for (const socket of sockets) socket.destroy();
});
