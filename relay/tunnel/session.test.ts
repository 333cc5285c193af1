import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { buffer, text } from "node:stream/consumers";
import fc from "fast-check";
import { expect, test } from "vitest";
import { cut, frame, outcome, scriptedSession, sessionPair, settle } from "../../test/tunnel/pairs.ts";
import { FLAGS, initialStreamWindow, TYPES } from "./frame.ts";

const coded = (name) => expect.objectContaining({ code: `ERR_CULVERT_${name}` });

test("streams arrive whole and apart, however writes and reads are split", async () => {
  const source = randomBytes(700_000);
  const sizes = (max) =>
    fc.array(fc.integer({ min: 1, max }), { maxLength: 5 }).map((list) => [...list, 4099]);
  const lengths = fc.array(fc.oneof(fc.nat(50), fc.nat(600_000)), { minLength: 1, maxLength: 5 });
  await fc.assert(
    fc.asyncProperty(lengths, sizes(200_000), sizes(30), async (lengths, writes, reads) => {
      const { relay, agent } = sessionPair({ sizes: reads });
      agent.on("stream", (stream) => stream.pipe(stream));
      const exchange = async (length, index) => {
        const sent = source.subarray(index, index + length);
        const stream = relay.open();
        for (const piece of cut(sent, writes)) stream.write(piece);
        expect((await buffer(stream.end())).equals(sent)).toBe(true);
      };
      await Promise.all(lengths.map(exchange));
      expect([relay.streamCount, agent.streamCount]).toEqual([0, 0]);
    }),
    { seed: 7, numRuns: 40 },
  );
});

test("the writes of many streams in one tick leave as one write", async () => {
  const { relay, agent, link } = sessionPair();
  const received = [];
  agent.on("stream", (stream) => stream.on("data", (chunk) => received.push(chunk)));
  for (let index = 0; index < 50; index++) relay.open().write("request");
  await settle(1);
  expect(link.writes.relay).toBe(1);
  await settle();
  expect(received).toHaveLength(50);
});

test("a small write overtakes a bulk transfer that has all the credit it wants", async () => {
  const { session, peer } = scriptedSession();
  const bulk = session.open();
  session.receive(frame(TYPES.WindowUpdate, FLAGS.ACK, bulk.id, 1 << 30));
  bulk.write(Buffer.alloc(8 << 20));
  await settle(2);
  const before = peer.frames.length;
  const small = session.open().end("hello");
  await once(small, "finish");
  const after = peer.frames.slice(before).filter(({ type }) => type === TYPES.Data);
  expect(after.findIndex(({ streamID }) => streamID === small.id)).toBe(1);
});

test("a stalled reader holds one window and delays no other stream", async () => {
  const { relay, agent } = sessionPair();
  agent.on("stream", (stream) => stream.end(Buffer.alloc(4 << 20)));
  const stalled = relay.open();
  expect(await buffer(relay.open())).toHaveLength(4 << 20);
  expect(stalled.bytesRead).toBe(initialStreamWindow);
  expect(await buffer(stalled)).toHaveLength(4 << 20);
});

test("after GoAway no stream opens, and open ones finish", async () => {
  const { relay, agent } = sessionPair();
  agent.on("stream", (stream) => stream.pipe(stream));
  const open = relay.open();
  open.write("still ");
  await open.whenAcknowledged();
  agent.goAway();
  const crossing = outcome(relay.open());
  await once(relay, "goaway");
  expect(relay.canOpen).toBe(false);
  expect(() => relay.open()).toThrow(coded("TUNNEL_GOING_AWAY"));
  expect((await crossing).end).toBe("ERR_CULVERT_STREAM_REFUSED");
  agent.on("idle", () => agent.close());
  const closed = once(relay, "close");
  expect(await text(open.end("here"))).toBe("still here");
  expect(await closed).toEqual([undefined]);
  expect(() => relay.open()).toThrow(coded("TUNNEL_LOST"));
});

test("streams past the limit are refused at either end, until one closes", async () => {
  const { session, peer } = scriptedSession({ maxStreams: 2 });
  session.on("stream", (stream) => stream.accept());
  const [first] = [session.open(), session.open()];
  expect(() => session.open()).toThrow(coded("TOO_MANY_STREAMS"));
  session.receive(frame(TYPES.WindowUpdate, FLAGS.SYN, 1));
  await settle();
  expect(peer.frames.at(-1)).toMatchObject({ streamID: 1, flags: FLAGS.RST });
  first.destroy();
  expect(session.canOpen).toBe(true);
});

test("past the limit on unread bytes, the fullest stream alone is reset", () => {
  const { session } = scriptedSession({ maxUnreadBytes: 300_000 });
  const streams = [session.open(), session.open(), session.open()];
  for (const [index, size] of [50_000, 200_000, 60_000].entries()) {
    session.receive(frame(TYPES.Data, FLAGS.ACK, streams[index].id, Buffer.alloc(size)));
  }
  expect(streams.map((stream) => stream.errored)).toEqual([null, coded("STREAM_OVERFLOW"), null]);
});

test("a peer that pings and never reads is dropped", async () => {
  const { session, peer } = scriptedSession();
  peer.reading = false;
  const closed = once(session, "close");
  const pings = Buffer.concat(Array(10_000).fill(frame(TYPES.Ping, FLAGS.SYN, 0, 1)));
  for (let round = 0; round < 40; round++) session.receive(pings);
  expect(await closed).toEqual([coded("TUNNEL_FLOODED")]);
});

test("a peer that grants credit and never reads holds writers back", async () => {
  const { session, peer } = scriptedSession();
  peer.reading = false;
  const stream = session.open();
  session.receive(frame(TYPES.WindowUpdate, FLAGS.ACK, stream.id, 1 << 30));
  stream.write(Buffer.alloc(8 << 20));
  await settle();
  expect(peer.dataBytes).toBe(256 * 1024);
  expect(stream.writableNeedDrain).toBe(true);
});

test("a Piko peer is sent no more new streams than its backlog takes", async () => {
  const { session, peer } = scriptedSession({ extended: false });
  const streams = Array.from({ length: 258 }, () => session.open().end("x"));
  const flagged = (flag) => peer.frames.filter(({ streamID, flags }) => streamID > 0 && flags === flag);
  await settle();
  expect(flagged(FLAGS.SYN)).toHaveLength(256);
  streams[256].destroy();
  session.receive(frame(TYPES.WindowUpdate, FLAGS.ACK, streams[0].id));
  await settle();
  expect(flagged(FLAGS.SYN).slice(256)).toMatchObject([{ streamID: streams[257].id }]);
  expect([flagged(FLAGS.FIN).length, flagged(FLAGS.RST).length, peer.dataBytes]).toEqual([257, 0, 257]);
});

test("a session that runs out of ids ends after its last stream", async () => {
  const { relay, agent } = sessionPair({ usedIds: 0x7fff_fffe });
  agent.on("stream", (stream) => stream.end("last"));
  const closed = once(relay, "close");
  const stream = relay.open().end();
  expect(relay.canOpen).toBe(false);
  expect(await text(stream)).toBe("last");
  expect(await closed).toEqual([coded("TUNNEL_LOST")]);
});
