import { randomBytes } from "node:crypto";
import { once } from "node:events";
import fc from "fast-check";
import { afterEach, expect, test, vi } from "vitest";
import { frame, scriptedSession, sessionPair, settle, webSocketPair } from "../../test/tunnel/pairs.ts";
import { FLAGS, TYPES } from "./frame.ts";
import { Streak } from "./streak.ts";
import { WebSocketTransport } from "./websocket.ts";

const kibibyte = 1024;
const mebibyte = 1024 * kibibyte;

afterEach(() => vi.useRealTimers().restoreAllMocks());

test("only the stream that sent last is ever on a streak, and never one on a slow link", () => {
  const frames = fc.array(fc.tuple(fc.integer({ min: 1, max: 2 }), fc.integer({ min: 1, max: 60 })));
  fc.assert(
    fc.property(frames, fc.constantFrom(0, 5), (runs, msPerFrame) => {
      const streak = new Streak();
      let nowMs = 0;
      for (const [id, count] of runs) {
        for (let sent = 0; sent < count; sent++, nowMs += msPerFrame)
          streak.note(id, 64 * kibibyte, () => nowMs);
        if (msPerFrame > 0) expect(streak.streamId).toBe(0);
        else expect(count > 32 ? [id] : [id, 0]).toContain(streak.streamId);
      }
    }),
    { seed: 3, numRuns: 100 },
  );
});

test("turns are long on a streak, and short again once another stream sends", async () => {
  vi.useFakeTimers({ toFake: ["performance"] });
  const { session, peer } = scriptedSession();
  const bulk = session.open();
  session.receive(frame(TYPES.WindowUpdate, FLAGS.ACK, bulk.id, 1 << 30));
  const turns = () => peer.frames.filter(({ type }) => type === TYPES.Data).map(({ length }) => length);
  bulk.write(Buffer.alloc(64 * mebibyte));
  await settle(12);
  expect([turns()[0], turns().at(-1)]).toEqual([64 * kibibyte, 512 * kibibyte]);
  session.open().write("small");
  await settle(4);
  expect(turns().slice(turns().indexOf(5), turns().indexOf(5) + 2)).toEqual([5, 64 * kibibyte]);
});

test("a stream on a streak gets a wider window, and its writer is still held back", async () => {
  let nowMs = 0;
  vi.spyOn(performance, "now").mockImplementation(() => (nowMs += 0.001));
  const step = async () => {
    nowMs++;
    await settle(8);
  };
  const { relay, agent } = sessionPair();
  const piece = Buffer.alloc(64 * kibibyte);
  const opened = once(agent, "stream");
  const stream = relay.open().resume();
  const [sender] = await opened;
  const fill = () => {
    while (sender.write(piece));
  };
  sender.on("drain", fill);
  fill();
  while (stream.bytesRead < 16 * mebibyte) await step();
  expect(stream.window.size).toBe(2 * mebibyte);
  stream.pause();
  await settle(50);
  expect(sender.writableLength).toBeLessThanOrEqual(mebibyte);
});

test("messages of every length arrive as sent, from either end", async () => {
  const end = (webSocket, socket) => ({ webSocket, transport: new WebSocketTransport(webSocket, socket) });
  const [server, client] = await webSocketPair(end, end);
  for (const length of [2, 125, 126, 4095, 4096, 65_535, 65_536, 600_000]) {
    for (const [from, to] of [
      [server, client],
      [client, server],
    ]) {
      const bytes = randomBytes(length);
      const pieces = [Buffer.from(bytes.subarray(0, 1)), Buffer.from(bytes.subarray(1))];
      const arrived = once(to.webSocket, "message");
      await new Promise((done) => from.transport.send(pieces, done, true));
      const [message, binary] = await arrived;
      expect([message.equals(bytes), binary, Buffer.concat(pieces).equals(bytes)]).toEqual([
        true,
        true,
        true,
      ]);
    }
  }
});
