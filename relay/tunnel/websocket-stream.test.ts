import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { buffer, text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { until } from "../../test/harness/wait.ts";
import { outcome, webSocketPair } from "../../test/tunnel/pairs.ts";
import { WebSocketStream } from "./websocket-stream.ts";

const wrap = (halfClose, options?) => (ws, socket) =>
  new WebSocketStream(ws, socket, { halfClose, ...options });
const bare = (ws) => ws;

test("each direction ends by itself, and then both ends close without error", async () => {
  const [server, client] = await webSocketPair(wrap(true), wrap(true));
  const closed = Promise.all([once(server, "close"), once(client, "close")]);
  const reply = randomBytes(3 << 20);
  client.end("question");
  expect(`${(await outcome(server)).bytes}`).toBe("question");
  server.end(reply);
  expect((await buffer(client)).equals(reply)).toBe(true);
  await closed;
});

test("without the extension, an end closes the WebSocket after the data and sends no text", async () => {
  const [stream, ws] = await webSocketPair(wrap(false), bare);
  const messages = [];
  ws.on("message", (data, binary) => messages.push([`${data}`, binary]));
  stream.end("bye").resume();
  expect((await once(ws, "close"))[0]).toBe(1000);
  expect(messages).toEqual([["bye", true]]);
});

test.each([
  [true, "a drop", (ws) => ws.terminate(), "ERR_CULVERT_TUNNEL_LOST"],
  [true, "a close with no fin", (ws) => ws.close(1000), "ERR_CULVERT_STREAM_RESET"],
  [true, "fin and a drop", (ws) => ws.send("fin", () => ws.terminate()), "end"],
  [true, "other text", (ws) => ws.send("fix"), "ERR_CULVERT_MALFORMED_FRAME"],
  [false, "a drop, which is how Piko closes", (ws) => ws.terminate(), "end"],
  [false, "a close", (ws) => ws.close(), "end"],
  [false, "a failure", (ws) => ws.close(1011), "ERR_CULVERT_TUNNEL_LOST"],
  [false, "fin", (ws) => ws.send("fin"), "ERR_CULVERT_MALFORMED_FRAME"],
])("with halfClose %s, data and then %s", async (halfClose, _, act, expected) => {
  const [stream, ws] = await webSocketPair(wrap(halfClose), bare);
  const result = outcome(stream);
  ws.send(Buffer.from("data"), () => act(ws));
  const { bytes, end } = await result;
  expect([`${bytes}`, end]).toEqual(["data", expected]);
});

test("destroy is an error at the other end, after what was written", async () => {
  const [server, client] = await webSocketPair(wrap(true), wrap(true));
  server.write("part");
  server.destroy();
  const { bytes, end } = await outcome(client);
  expect([`${bytes}`, end]).toEqual(["part", "ERR_CULVERT_TUNNEL_LOST"]);
});

test("a reader that stalls holds the sender back", async () => {
  const [server, [webSocket, socket]] = await webSocketPair(wrap(true), (...both) => both);
  const client = wrap(true)(webSocket, socket);
  server.end(Buffer.alloc(48 << 20, "x"));
  await until(() => webSocket.isPaused);
  expect(client.unreadBytes).toBeLessThan(1 << 20);
  expect(server.writableFinished).toBe(false);
  expect(await text(client)).toHaveLength(48 << 20);
});

test("an idle connection is pinged, and stays open though no pong comes", async () => {
  const [stream, ws] = await webSocketPair(wrap(true, { pingIntervalMs: 10 }), bare);
  for (let count = 0; count < 5; count++) await once(ws, "ping");
  expect(stream.destroyed).toBe(false);
});
