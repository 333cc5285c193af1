import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { CulvertError } from "../../shared/errors/error.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { tunnelLimits } from "../../shared/limits/tunnel.ts";
import { frame, outcome, tunnelPair, webSocketPair } from "../../test/tunnel/pairs.ts";
import { FLAGS, TYPES } from "./frame.ts";
import { Tunnel } from "./tunnel.ts";

test("carries bytes both ways over a WebSocket, with half-close", async () => {
  const { relay, agent } = await tunnelPair();
  agent.on("stream", (stream) => stream.pipe(stream));
  const sent = randomBytes(5_000_000);
  const stream = relay.open().end(sent);
  expect((await buffer(stream)).equals(sent)).toBe(true);
  relay.close();
  expect(await once(agent, "close")).toEqual([undefined]);
});

/** A tunnel, and the bare WebSocket at its other end. */
function facingRawPeer(options = {}) {
  return webSocketPair(
    (ws, socket) => new Tunnel<any, any>(ws, socket, { role: "server", extended: true, ...options }),
    (ws) => ws.on("error", () => {}),
  );
}

test("a control message sent just before closing arrives, and then the reason", async () => {
  const { relay, agent } = await tunnelPair();
  const seen = [];
  agent.on("control", (message) => seen.push(message));
  relay.sendControl({ type: "move" });
  relay.close(new CulvertError(routingErrors.POLICY_CONFLICT));
  const [error] = await once(agent, "close");
  expect(seen).toEqual([{ type: "move" }]);
  expect(error.detail).toBe("closed by the other end with ERR_CULVERT_POLICY_CONFLICT");
});

test("a frame may come in the fragments of one message, and after an empty one", async () => {
  const [, ws] = await facingRawPeer();
  const ping = frame(TYPES.Ping, FLAGS.SYN, 0, 7);
  ws.send(Buffer.alloc(0));
  ws.send(ping.subarray(0, 5), { fin: false });
  ws.send(ping.subarray(5));
  expect((await once(ws, "message"))[0]).toEqual(frame(TYPES.Ping, FLAGS.ACK, 0, 7));
});

test("destroy drops the connection with no close frame", async () => {
  const [tunnel, ws] = await facingRawPeer();
  tunnel.destroy();
  expect((await once(ws, "close"))[0]).toBe(1006);
});

test("destroy gives a Piko agent the error that makes it reconnect", async () => {
  const [tunnel, ws] = await facingRawPeer({ extended: false });
  tunnel.destroy();
  const [[, binary]] = await Promise.all([once(ws, "message"), once(ws, "close")]);
  expect(binary).toBe(false);
});

test("a Piko peer is sent no control message", async () => {
  const [tunnel, ws] = await facingRawPeer({ extended: false });
  tunnel.sendControl({ type: "move" });
  tunnel.goAway();
  expect((await once(ws, "message"))[1]).toBe(true);
});

test.each([
  ["text from a Piko peer", false, (ws) => ws.send("{}"), "MALFORMED_FRAME"],
  ["text that is not JSON", true, (ws) => ws.send("{"), "MALFORMED_FRAME"],
  ["JSON with no type", true, (ws) => ws.send("null"), "MALFORMED_FRAME"],
  [
    "an oversized control message",
    true,
    (ws) => ws.send(`{"type":"${"x".repeat(300_000)}"}`),
    "MALFORMED_FRAME",
  ],
  [
    "an oversized message",
    true,
    (ws) => ws.send(Buffer.alloc(tunnelLimits.messageBytes + 1)),
    "MALFORMED_FRAME",
  ],
  ["a broken WebSocket frame", true, (ws) => ws._socket.write(Buffer.from([0xff, 0xff])), "MALFORMED_FRAME"],
  ["a flood", true, (ws) => Array.from({ length: 5000 }, () => ws.send('{"type":"x"}')), "TUNNEL_FLOODED"],
  ["a dropped connection", true, (ws) => ws.terminate(), "TUNNEL_LOST"],
])("%s closes the tunnel and its streams with a code", async (_, extended, act, code) => {
  const [tunnel, ws] = await facingRawPeer({ extended });
  const stream = outcome(tunnel.open());
  act(ws);
  expect((await once(tunnel, "close"))[0].code).toBe(`ERR_CULVERT_${code}`);
  expect((await stream).end).toBe(`ERR_CULVERT_${code}`);
});

test("a peer that stops reading is noticed, though its socket stays open", async () => {
  const [tunnel, ws] = await facingRawPeer({ keepAlive: { intervalMs: 50, timeoutMs: 50 } });
  ws.pause();
  tunnel.open().write(Buffer.alloc(1 << 20));
  expect((await once(tunnel, "close"))[0].code).toBe("ERR_CULVERT_TUNNEL_SILENT");
});

test("WebSocket pings are answered", async () => {
  const [, ws] = await facingRawPeer();
  ws.ping("there?");
  expect(`${(await once(ws, "pong"))[0]}`).toBe("there?");
});
