import fc from "fast-check";
import { expect, test } from "vitest";
import { cut, frame, scriptedSession, settle } from "../../test/tunnel/pairs.ts";
import { FLAGS, FrameParser, frameHeader, initialStreamWindow, TYPES, writeHeader } from "./frame.ts";

const seed = 20_261;
const uint32 = fc.integer({ min: 0, max: 0xffff_ffff });
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

test("headers are written as yamux-js writes them", () => {
  fc.assert(
    fc.property(fc.nat(3), fc.nat(0xffff), uint32, uint32, (type, flags, id, length) => {
      const header = frameHeader(type, flags, id, length);
      const target = Buffer.alloc(15);
      expect(writeHeader(target, 3, header)).toBe(15);
      expect(target.subarray(3)).toEqual(header.encode());
    }),
    { seed },
  );
});

test("frames come out the same wherever the bytes are split", () => {
  const id = fc.integer({ min: 1, max: 0xffff_ffff });
  const data = fc.tuple(fc.constant(0), fc.nat(15), id, fc.uint8Array({ maxLength: 60 }).map(Buffer.from));
  const other = fc.tuple(fc.integer({ min: 1, max: 3 }), fc.nat(15), id, uint32);
  fc.assert(
    fc.property(fc.array(fc.oneof(data, other)), sizes, (frames, sizes) => {
      const seen = [];
      let pieces = [];
      const parser = new FrameParser({
        frameStarted: () => (pieces = []),
        frameData: (_, piece) => pieces.push(piece),
        frameEnded: ({ type, flags, streamID, length }) =>
          seen.push([type, flags, streamID, type === TYPES.Data ? Buffer.concat(pieces) : length]),
        frameRejected: (error) => seen.push(error),
      });
      for (const piece of cut(Buffer.concat(frames.map((each) => frame(...each))), sizes))
        parser.write(piece);
      expect(seen).toEqual(frames);
    }),
    { seed, numRuns: 300 },
  );
});

const syn = (id) => frame(TYPES.WindowUpdate, FLAGS.SYN, id);
test.each([
  ["unknown version 71", Buffer.from("GET / HTTP/1.1\r\n")],
  ["unknown frame type 4", frame(4, 0, 1)],
  ["stream frame with id 0", frame(TYPES.Data, 0, 0, "x")],
  ["data frame of 4294967295 bytes", frame(TYPES.Data, 0, 1, 0xffff_ffff)],
  ["stream 2 is not the other end's to open", syn(2)],
  ["stream 1 opened twice", Buffer.concat([syn(1), syn(1)])],
  ["stream 8 was never opened", frame(TYPES.Data, 0, 8, "x")],
  ["262145 bytes on stream 1, beyond its window", frame(TYPES.Data, FLAGS.SYN, 1, initialStreamWindow + 1)],
  [
    "2 bytes on stream 1, beyond its window",
    Buffer.concat([
      frame(TYPES.Data, FLAGS.SYN, 1, Buffer.alloc(initialStreamWindow - 1)),
      frame(TYPES.Data, 0, 1, "xx"),
    ]),
  ],
])("a malformed frame closes the session: %s", (detail, bytes) => {
  const { session, peer } = scriptedSession();
  const errors = [];
  session.on("stream", (stream) => stream.accept()).on("close", (error) => errors.push(error));
  session.receive(bytes);
  expect(errors).toMatchObject([{ code: "ERR_CULVERT_MALFORMED_FRAME", detail }]);
  expect(peer.frames.at(-1)).toMatchObject({ type: TYPES.GoAway, length: 1 });
  expect(peer.ended).toBe("closed");
});

test("no input crashes a session, holds more than the windows allow, or outlives it", async () => {
  const rarely = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 25 }, { arbitrary: rare, weight: 1 });
  const id = rarely(fc.integer({ min: 1, max: 7 }), uint32);
  const flags = rarely(fc.constantFrom(0, 0, 0, 0, 2, 4, 8, 6, 12), fc.nat(0xffff));
  const body = fc.constantFrom(0, 1, 100, 9000, 100_000).map((size) => Buffer.alloc(size));
  const piece = rarely(
    fc.oneof(
      fc.tuple(fc.constant(0), flags, id, body),
      fc.tuple(fc.integer({ min: 1, max: 2 }), flags, id, uint32),
    ),
    fc.tuple(fc.nat(4), flags, id, fc.nat(3)),
  ).map((parts) => frame(...parts));
  const input = fc.array(rarely(piece, fc.uint8Array().map(Buffer.from)), { maxLength: 40, size: "max" });
  const habits = [(s) => s.accept(), (s) => s.pipe(s), (s) => s.end("x"), (s) => s.end().destroy(), () => {}];
  await fc.assert(
    fc.asyncProperty(input, fc.nat(4), fc.boolean(), async (pieces, shift, extended) => {
      const { session } = scriptedSession({ extended });
      const streams = [];
      const adopt = (stream) => habits[(streams.push(stream) + shift) % habits.length](stream);
      session
        .on("stream", adopt)
        .on("close", (error) => error && expect(error.code).toMatch(/^ERR_CULVERT_/));
      for (const id of [1, 3, 5]) {
        adopt(session.open());
        session.receive(syn(id));
      }
      for (const bytes of pieces) {
        for (const part of cut(bytes, [5, 30_000])) session.receive(part);
        await settle(1);
        for (const stream of streams) expect(stream.unreadBytes).toBeLessThanOrEqual(initialStreamWindow);
      }
      session.destroy();
      for (const stream of streams) stream.unpipe().resume();
      await settle();
      expect(streams.filter((stream) => !stream.destroyed).map((stream) => stream.id)).toEqual([]);
      expect([session.streamCount, session.grownBytes]).toEqual([0, 0]);
    }),
    { seed, numRuns: 400 },
  );
});
