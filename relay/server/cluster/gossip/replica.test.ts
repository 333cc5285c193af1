import fc from "fast-check";
import { expect, test } from "vitest";
import { LocalState } from "./local-state.ts";
import { Replica } from "./replica.ts";

const step = fc.record({
  action: fc.constantFrom("set", "set", "delete", "delete", "compact", "send", "pull", "deliver", "deliver"),
  n: fc.nat(30),
});

test("a copy ends equal to its owner, and never drops a key that stayed, whatever is lost, repeated or late", () => {
  const property = fc.property(fc.array(step, { maxLength: 120, size: "max" }), (steps) => {
    const owner = new LocalState();
    const truth = new Map([["steady", "1"]]);
    const replica = new Replica((key) => expect(key !== "steady" || replica.values.has(key)).toBe(true));
    const packets = [];
    const ask = (since) => owner.deltasSince(since, 2, 20).map((delta) => ({ delta, head: owner.version }));
    const deliver = ({ delta, head }) => {
      replica.head = Math.max(replica.head, head);
      replica.receive(delta);
    };
    owner.set("early", "1", 0);
    owner.set("steady", "1", 0);
    owner.set("early", null, 0);
    for (const [index, { action, n }] of steps.entries()) {
      const [key, nowMs] = [`k${n % 6}`, index * 10_000];
      if (action === "set") owner.set(key, truth.set(key, `${index}`).get(key), nowMs);
      else if (action === "delete" && truth.delete(key)) owner.set(key, null, nowMs);
      else if (action === "compact") owner.compact(nowMs);
      else if (action === "send") packets.push(...ask(n));
      else if (action === "pull") ask(replica.version).forEach(deliver);
      else if (action === "deliver" && packets.length > 0) deliver(packets[n % packets.length]);
    }
    for (let pulls = 0; pulls < 10 && replica.version < owner.version; pulls++)
      ask(replica.version).forEach(deliver);
    expect(replica.values).toEqual(truth);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test("overwriting one key does not grow the owner's state", () => {
  const owner = new LocalState();
  for (let n = 0; n < 10_000; n++) owner.set("key", `${n}`, 0);
  expect(owner.deltasSince(0, 16, 1000)).toMatchObject([{ from: 0, to: 10_000, changes: [["key", "9999"]] }]);
});
