import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { buffer, text } from "node:stream/consumers";
import fc from "fast-check";
import { expect, test } from "vitest";
import { until } from "../../test/harness/wait.ts";
import { frame, outcome, settle, tunnelPair, webSocketPair } from "../../test/tunnel/pairs.ts";
import { FLAGS, TYPES } from "./frame.ts";
import { Tunnel } from "./tunnel.ts";

/** A shared connection, and both ends of each of its channels. */
async function sharedPair(count, options = {}) {
  const { relay, agent } = await tunnelPair({ shared: true, ...options });
  const [near, far] = [[relay.addChannel()], [agent.addChannel()]];
  await new Promise<void>((resolve) => {
    relay.onChannel = (channel) => near.push(channel) === count && resolve();
    while (far.length < count) {
      far.push(agent.addChannel());
      far.at(-1).sendControl({ type: "hello" });
    }
  });
  return { relay, agent, near, far };
}

test("whatever happens to other channels, each stream and message reaches its own, and both ends agree", async () => {
  const acts = fc.constantFrom("send", "send", "send", "say", "wait", "goAway", "close", "destroy");
  const steps = fc.array(fc.tuple(acts, fc.nat(3), fc.boolean()), { maxLength: 25, size: "max" });
  await fc.assert(
    fc.asyncProperty(steps, async (steps) => {
      const { relay, agent, near, far } = await sharedPair(4);
      const [ended, leaving, strays, replies] = [new Set(), new Set(), [], []];
      far.forEach((channel, index) => {
        channel.on("stream", (stream) => {
          stream.write(`${index}:`);
          stream.pipe(stream);
        });
        channel.on("control", (message) => message.index === index || strays.push(message));
      });
      for (const [act, index, byRelay] of steps) {
        if (act === "wait") await settle(2);
        else if (act === "say") near[index].sendControl({ type: "note", index });
        else if (act === "send") {
          if (near[index].canOpen) replies.push([index, outcome(near[index].open().end("echo"))]);
        } else if (act === "goAway") {
          far[index].goAway();
          leaving.add(index);
        } else {
          (byRelay ? near : far)[index][act]();
          ended.add(index);
        }
      }
      for (const [index, reply] of replies) {
        const { bytes, end } = await reply;
        if (end === "end") expect(`${bytes}`).toBe(`${index}:echo`);
        else expect(ended.has(index) || leaving.has(index)).toBe(true);
      }
      const agree = (index) =>
        near[index].closed === ended.has(index) &&
        far[index].closed === ended.has(index) &&
        near[index].canOpen === !(ended.has(index) || leaving.has(index));
      const settled = (end) => end.closed === (ended.size === 4) && end.streamCount === 0;
      await until(() => [0, 1, 2, 3].every(agree) && [relay, agent].every(settled), "agreement", 5000);
      expect(strays).toEqual([]);
      agent.destroy();
    }),
    { seed: 14, numRuns: 60 },
  );
});

test("a reader that takes nothing holds up no other channel, and spends only its own channel's budget", async () => {
  const { near, far } = await sharedPair(2, { maxUnreadBytes: 400_000 });
  const stalled = [];
  for (const channel of far) channel.on("stream", (stream) => stalled.push(stream));
  const sent = randomBytes(1_000_000);
  for (const channel of near) channel.open().end(sent);
  await until(() => stalled.filter(({ unreadBytes }) => unreadBytes > 200_000).length === 2);
  expect((await buffer(stalled[1])).equals(sent)).toBe(true);
  expect((await buffer(stalled[0])).equals(sent)).toBe(true);
});

test("each channel has its own limit on streams and on control messages", async () => {
  const { near, far } = await sharedPair(2, { maxStreams: 1 });
  far[1].on("stream", (stream) => stream.end("served"));
  near[0].open();
  expect(() => near[0].open()).toThrow(/the limit is 1/);
  for (let sent = 0; sent < 1000; sent++) far[0].sendControl({ type: "note" });
  expect((await once(near[0], "close"))[0].code).toBe("ERR_CULVERT_TUNNEL_FLOODED");
  expect(await text(near[1].open())).toBe("served");
});

test("a GoAway is confirmed only after the streams that crossed it have been refused", async () => {
  const { near, far } = await sharedPair(2);
  far[0].on("stream", (stream) => stream.accept());
  const crossing = near[0].open();
  far[0].goAway(() => far[0].close());
  expect(await once(near[0], "close")).toEqual([undefined]);
  expect(crossing.refused).toBe(true);
});

test("every channel hears that the connection is silent, and that it is lost", async () => {
  const { relay, agent, near } = await sharedPair(2);
  const silences = Promise.all(near.map((channel) => once(channel, "silence")));
  relay.silenceChanged(true);
  expect(await silences).toEqual([[true], [true]]);
  agent.destroy();
  const errors = await Promise.all(near.map((channel) => once(channel, "close")));
  expect(errors.map(([{ code }]) => code)).toEqual(Array(2).fill("ERR_CULVERT_TUNNEL_LOST"));
});

test.each([
  ["a SYN on a data frame", frame(TYPES.Data, FLAGS.SYN, 1, "x")],
  ...[0, -1, 1.5, "2", null, 2 ** 32].map((channel) => [
    `channel ${JSON.stringify(channel)}`,
    JSON.stringify({ type: "hello", channel }),
  ]),
])("%s is malformed", async (_, message) => {
  const [tunnel, ws] = await webSocketPair(
    (ws, socket) => new Tunnel(ws, socket, { role: "server", extended: true, shared: true }),
    (ws) => ws.on("error", () => {}),
  );
  ws.send(message);
  expect((await once(tunnel.addChannel(), "close"))[0].code).toBe("ERR_CULVERT_MALFORMED_FRAME");
});
