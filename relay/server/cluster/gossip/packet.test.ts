import fc from "fast-check";
import { expect, test } from "vitest";
import { Gossip } from "./gossip.ts";
import { decodePacket, encodePacket, sealPacket } from "./packet.ts";

const runs = { seed: 3, numRuns: 1000 };
const nowMs = 1_700_000_000_000;
const header = { id: "b", epoch: 5, address: "10.0.0.2:8003", sequence: 1, timeMs: nowMs, version: 0 };
const beat = { ...header, body: { type: "beat", digest: 1, everyMs: 100 } } as const;

function node() {
  const sent = [];
  const events = { status() {}, change() {} };
  const options = { id: "a", address: "10.0.0.1:8003", intervalMs: 100, maxPacketBytes: 1400, events };
  const gossip = new Gossip({
    ...options,
    now: () => nowMs,
    random: () => 0,
    send: (message) => sent.push(message),
  });
  return { gossip, sent };
}

test("either secret verifies, and no other", () => {
  expect(decodePacket(encodePacket(beat, ["old"]), ["new", "old"])).toEqual(beat);
  expect(decodePacket(encodePacket(beat, ["new", "old"]), ["old"])).toBe("bad_signature");
  expect(decodePacket(encodePacket(beat, []), ["new"])).toBe("bad_signature");
  expect(decodePacket(encodePacket(beat, []), [])).toEqual(beat);
});

test("a packet with any bit changed, or cut anywhere, is refused", () => {
  const packet = encodePacket(beat, ["s"]);
  for (let bit = 0; bit < packet.length * 8; bit++) {
    const changed = Buffer.from(packet);
    changed[bit >> 3] ^= 1 << (bit & 7);
    expect(decodePacket(changed, ["s"])).toBeTypeOf("string");
    expect(decodePacket(packet.subarray(0, bit >> 3), ["s"])).toBeTypeOf("string");
  }
});

test("signed rubbish is malformed, however deep", () => {
  const rubbish = fc.oneof(fc.uint8Array(), fc.json());
  const refused = (payload) => decodePacket(sealPacket(Buffer.from(payload), []), []) === "malformed";
  fc.assert(fc.property(rubbish, refused), runs);
  expect(refused("[".repeat(30_000) + "]".repeat(30_000))).toBe(true);
});

test("no run of signed messages throws or draws more than a burst", () => {
  const number = fc.oneof({ weight: 20, arbitrary: fc.nat(6) }, fc.maxSafeInteger(), fc.double());
  const pairs = fc.array(fc.tuple(fc.string(), fc.oneof(fc.string(), fc.constantFrom(null, "h:1"))), {
    maxLength: 3,
  });
  const body = fc.record({
    type: fc.constantFrom("beat", "members", "pull", "delta", "leave", "other"),
    ...Object.fromEntries(
      ["digest", "everyMs", "since", "packets", "from", "to", "floor"].map((key) => [key, number]),
    ),
    epoch: fc.constant(nowMs),
    members: pairs,
    changes: pairs,
    last: fc.boolean(),
  });
  const message = fc.record({
    id: fc.constantFrom("a", "b", "c"),
    epoch: number,
    sequence: number,
    version: number,
    body,
  });
  let used = 0;
  const property = fc.property(fc.array(message, { maxLength: 20, size: "max" }), (messages) => {
    const { gossip, sent } = node();
    for (let n = 0; n < 30; n++) gossip.set(`key-${n}`, "x".repeat(1000));
    for (const fields of messages) {
      const decoded = decodePacket(encodePacket({ ...header, ...fields } as never, []), []);
      sent.length = 0;
      if (typeof decoded !== "string" && !gossip.receive(decoded)) used++;
      expect(sent.length).toBeLessThanOrEqual(18);
      gossip.round();
    }
  });
  fc.assert(property, { ...runs, numRuns: 200 });
  expect(used).toBeGreaterThan(200);
});

test("a replay neither keeps a relay alive nor draws an answer", () => {
  const { gossip, sent } = node();
  const pull = {
    ...header,
    sequence: 2,
    body: { type: "pull", epoch: nowMs, since: 0, packets: 1 },
  } as const;
  gossip.receive(beat);
  gossip.receive(pull);
  expect(sent.map(({ body }) => body.type)).toEqual(["beat", "members", "delta"]);
  for (let round = 0; round < 20; round++) {
    gossip.round();
    sent.length = 0;
    gossip.receive(beat);
    gossip.receive(pull);
    expect(sent).toEqual([]);
  }
  expect(gossip.members.byId.get("b").status).toBe("unreachable");
});

test("old packets, earlier runs and namesakes are refused", () => {
  const { gossip } = node();
  expect(gossip.receive({ ...beat, timeMs: nowMs - 61_000 })).toBe("clock_skew");
  expect(gossip.receive(beat)).toBeUndefined();
  expect(gossip.receive({ ...beat, epoch: 4, sequence: 99 })).toBe("old_epoch");
  expect(gossip.receive({ ...beat, id: "a" })).toBe("duplicate_id");
});

test("members past the limit are refused", () => {
  const { gossip } = node();
  const refusals = Array.from({ length: 1025 }, (_, n) => gossip.receive({ ...beat, id: `n${n}` }));
  expect(refusals.filter(Boolean)).toEqual(["too_many_members"]);
});
