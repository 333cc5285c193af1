// What an HTTP/2 service may do that a gRPC server seldom does.
import { once } from "node:events";
import { constants, createServer } from "node:http2";
import net from "node:net";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Sessions } from "../../relay/agent/local/http2-sessions.ts";
import { Translator } from "../../relay/agent/local/http2-translator.ts";
import { agentLimits } from "../../shared/limits/agent.ts";
import { frame, framesOn, frameTypes, headersFrame } from "../harness/http2.ts";
import { mayReset } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";

const sockets = [];
let serve, sessions;

async function sessionsTo(server) {
  await once(
    server
      .on("connection", (socket) => sockets.push(socket))
      .listen(0, "127.0.0.1")
      .unref(),
    "listening",
  );
  return new Sessions(async () => {
    const socket = net.connect(server.address().port, "127.0.0.1");
    await once(socket, "connect");
    return socket;
  }, 30_000);
}

/** Begins a request as a relay would. */
function send(method, length, to = sessions) {
  const connection = Object.assign(new Translator(to, "http"), { got: "" });
  connection.on("data", (bytes) => Object.assign(connection, { got: connection.got + bytes }));
  connection.write(`${method} / HTTP/1.1\r\nhost: a\r\ncontent-length: ${length}\r\n\r\n`);
  return connection;
}
const hasGot = (connection, ending) => until(() => connection.got.endsWith(ending), ending);
const lastChunk = "\r\n0\r\n\r\n";

beforeAll(async () => {
  const server = createServer().on("session", mayReset);
  sessions = await sessionsTo(server.on("stream", (stream) => serve(mayReset(stream))));
});
afterAll(() => {
  for (const socket of sockets) socket.destroy();
});

test.each([10, 3_000_000])("a service that answers first still gets all %i bytes", async (length) => {
  const arrived = new Promise((resolve) => {
    serve = (stream) => {
      stream.respond();
      stream.pause().end("ok");
      resolve(stream);
    };
  });
  const connection = send("POST", length);
  await hasGot(connection, lastChunk);
  connection.end(Buffer.alloc(length));
  const stream = await arrived;
  expect([(await text(stream)).length, stream.rstCode ?? 0]).toEqual([length, 0]);
});

test.each([
  ["is reset with no error", (stream) => stream.destroy()],
  [
    "loses its connection after a GOAWAY",
    (stream) => {
      const socket = sockets.find(({ remotePort }) => remotePort === stream.session.socket.remotePort);
      stream.session.goaway();
      stream.session.ping(() => socket.resetAndDestroy());
    },
  ],
])("a reply that %s does not look complete", async (_, cut) => {
  let served;
  serve = (stream) => {
    served = stream;
    stream.respond({}, { waitForTrailers: true });
    stream.write("half");
  };
  const connection = send("GET", 0);
  await hasGot(connection, "half\r\n");
  cut(served);
  await until(() => connection.destroyed || connection.got.endsWith(lastChunk));
  expect(connection.errored?.message).toBe("the service reset its reply");
});

test.each([
  [
    "a reply",
    [headersFrame(1, [[":status", "413"]], { end: false }), frame("data", 1, 1, Buffer.from("no"))],
  ],
  ["no reply", []],
])("a reset with no error, after %s, frees an upload that waits", async (_, reply) => {
  const raw = net.createServer(async (socket) => {
    socket.write(Buffer.concat([frame("settings", 0, 0), frame("settings", 1, 0)]));
    await once(mayReset(socket), "readable");
    socket.read("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".length);
    const frames = framesOn(socket);
    await until(() => frames.some(({ type }) => type === frameTypes.data));
    socket.write(Buffer.concat([...reply, frame("reset", 0, 1, Buffer.alloc(4))]));
  });
  const connection = send("POST", 900_000, await sessionsTo(raw));
  await new Promise((written) => connection.write(Buffer.alloc(300_000), written));
  if (reply.length) await hasGot(connection, `no${lastChunk}`);
  expect(connection.destroyed).toBe(reply.length === 0);
});

test.each([
  ["is sent again", 2, agentLimits.http2ResendBytes, true],
  ["is not sent for ever", 3, 5, false],
  ["is not sent again with part of its body", 1, agentLimits.http2ResendBytes + 1, false],
])("a request that is refused unread %s", async (_, refusals, length, served) => {
  let left = refusals;
  serve = async (stream) => {
    let received = 0;
    await once(
      stream.on("data", (piece) => (received += piece.length)),
      "end",
    );
    if (left-- > 0) return stream.close(constants.NGHTTP2_REFUSED_STREAM);
    stream.respond();
    stream.end(`got ${received}`);
  };
  const connection = send("POST", length);
  connection.write(Buffer.alloc(length));
  await until(() => connection.destroyed || connection.got.endsWith(lastChunk));
  expect([connection.got.includes(`got ${length}`), connection.destroyed]).toEqual([served, !served]);
});

test("a request that the service took is not sent again, whatever code ends its connection", async () => {
  let arrivals = 0;
  serve = (stream) => {
    arrivals++;
    stream.resume().once("end", () => stream.session.goaway(constants.NGHTTP2_REFUSED_STREAM, stream.id));
  };
  const connection = send("POST", 2);
  connection.write("ab");
  await until(() => connection.destroyed);
  expect(arrivals).toBe(1);
});

test("requests that are cancelled, however many, do not end another", async () => {
  const served = [];
  serve = (stream) => {
    served.push(stream);
    stream.respond();
    stream.write("1");
  };
  const live = send("GET", 0);
  await hasGot(live, "1\r\n");
  const cancelOne = async () => {
    const connection = send("GET", 0);
    await Promise.race([once(connection, "data"), once(connection, "close")]);
    connection.destroy();
  };
  for (let round = 0; round < 30; round++) await Promise.all(Array.from({ length: 50 }, cancelOne));
  served[0].end("2");
  await hasGot(live, `2${lastChunk}`);
});
