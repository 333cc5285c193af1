import { randomBytes } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import { buffer } from "node:stream/consumers";
import tls from "node:tls";
import { Client } from "undici";
import { expect, onTestFinished, test } from "vitest";
import yamux from "yamux-js";
import { FrameParser } from "../../relay/tunnel/frame.ts";
import { Session } from "../../relay/tunnel/session.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { outcome, settle, tunnelPair } from "./pairs.ts";

const body = randomBytes(1 << 20);

async function httpOverTunnel() {
  const { relay, agent } = await tunnelPair();
  const server = http.createServer((request, response) => request.pipe(response));
  agent.on("stream", (stream) => server.emit("connection", stream));
  return { relay, server };
}

function undiciOver(relay) {
  const connect = (_, done) => process.nextTick(done, null, relay.open());
  const client = new Client("http://service", { connect });
  onTestFinished(() => client.destroy());
  return client;
}

test("node:http serves and reuses a stream", async () => {
  const { relay } = await httpOverTunnel();
  const agent = Object.assign(new http.Agent({ keepAlive: true }), { createConnection: () => relay.open() });
  for (const reused of [false, true]) {
    const request = http.request({ agent, method: "POST" }).end(body);
    const [response] = await once(request, "response");
    expect([(await buffer(response)).equals(body), request.reusedSocket]).toEqual([true, reused]);
    await settle();
  }
});

test("node:http closes a stream that has idled", async () => {
  const { relay, server } = await httpOverTunnel();
  server.timeout = 20;
  expect((await outcome(relay.open())).end).toBe("ERR_CULVERT_STREAM_REFUSED");
});

test("undici sends requests on a stream", async () => {
  const { relay } = await httpOverTunnel();
  const client = undiciOver(relay);
  for (let round = 0; round < 2; round++) {
    const response = await client.request({ path: "/", method: "POST", body });
    expect((await buffer(response.body)).equals(body)).toBe(true);
  }
  expect(relay.streamCount).toBe(1);
});

test.each([
  ["a sized reply and a reset", "content-length: 200000", (stream) => stream.destroy(), 200_000],
  ["a sized reply and an end", "content-length: 200000", (stream) => stream.end(), 200_000],
  ["an unsized reply and an end", "connection: close", (stream) => stream.end(), 200_000],
  ["an unsized reply and a reset", "connection: close", (stream) => stream.destroy(), "failed"],
  ["a short reply and an end", "content-length: 200001", (stream) => stream.end(), "failed"],
])("a slow undici reader gets the truth about %s", async (_, header, close, expected) => {
  const { relay, agent } = await tunnelPair();
  agent.on("stream", (stream) => {
    stream.write(`HTTP/1.1 200 OK\r\n${header}\r\n\r\n`);
    stream.write(body.subarray(0, 200_000), () => close(stream));
  });
  const response = await undiciOver(relay).request({ path: "/", method: "GET", highWaterMark: 1 });
  const read = async () => {
    let length = 0;
    for await (const chunk of response.body) {
      length += chunk.length;
      await settle();
    }
    return length;
  };
  expect(await read().catch(() => "failed")).toBe(expected);
});

test("node:tls runs over a stream", async () => {
  const authority = makeAuthority();
  const { key, cert } = authority.issue("service");
  const { relay, agent } = await tunnelPair();
  const server = tls.createServer({ key, cert }, (socket) => socket.pipe(socket));
  agent.on("stream", (stream) => server.emit("connection", stream));
  const socket = tls.connect({ socket: relay.open(), ca: authority.cert, servername: "service" });
  expect((await buffer(socket.end(body))).equals(body)).toBe(true);
});

/** Joins our session to one of yamux-js, which can read only whole frames. */
function facing(theirs, role) {
  let pieces = [];
  const wholeFrames = new FrameParser({
    frameStarted: (header) => (pieces = [header.encode()]),
    frameData: (_, piece) => pieces.push(piece),
    frameEnded: () => theirs.write(Buffer.concat(pieces)),
    frameRejected: (error) => theirs.destroy(error),
  });
  const send = (chunks, done) => {
    for (const chunk of chunks) wholeFrames.write(chunk);
    process.nextTick(done);
  };
  const ours = new Session({ send, close() {}, abort() {}, bytesRead: () => 0 }, { role, extended: false });
  theirs.on("data", (chunk) => ours.receive(chunk));
  onTestFinished(() => ours.destroy());
  return ours;
}

async function echoed(stream, sent) {
  const chunks = [];
  stream.on("data", (chunk) => chunks.push(chunk)).write(sent);
  await expect.poll(() => Buffer.concat(chunks).length).toBe(sent.length);
  return Buffer.concat(chunks).equals(sent);
}

test("yamux-js accepts our streams, pings and half-close, past the first window", async () => {
  const echo = (stream) => stream.on("data", (chunk) => stream.write(chunk));
  const accepted = [];
  const theirs = new yamux.Server((stream) => accepted.push(echo(stream)), { enableKeepAlive: false });
  const ours = facing(theirs, "client");
  const stream = ours.open();
  expect(await echoed(stream, body)).toBe(true);
  expect(ours.rttMs).toBeGreaterThan(0);
  accepted[0].close();
  expect((await outcome(stream)).end).toBe("end");
});

test("we accept the streams and the GoAway of yamux-js", async () => {
  const theirs = new yamux.Client({ enableKeepAlive: false });
  const ours = facing(theirs, "server").on("stream", (stream) => stream.pipe(stream));
  expect(await Promise.all([echoed(theirs.open(), body), echoed(theirs.open(), body)])).toEqual([true, true]);
  theirs.close();
  await expect.poll(() => ours.canOpen).toBe(false);
  expect(ours.closed).toBe(false);
});
