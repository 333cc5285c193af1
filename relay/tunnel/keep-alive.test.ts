import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { frame, scriptedSession, sessionPair, settle } from "../../test/tunnel/pairs.ts";
import { FLAGS, TYPES } from "./frame.ts";

const keepAlive = { intervalMs: 400, timeoutMs: 200 };

beforeEach(() => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
});
afterEach(() => vi.useRealTimers());

async function pass(durationMs, eachBeat = () => {}) {
  for (let passedMs = 0; passedMs < durationMs; passedMs += 50) {
    eachBeat();
    vi.advanceTimersByTime(50);
    await settle(6);
  }
}

test("an idle link stays up, and a frozen one is noticed at both ends", async () => {
  const { relay, agent, link } = sessionPair({ keepAlive });
  const codes = [];
  for (const end of [relay, agent]) end.on("close", (error) => codes.push(error?.code));
  await pass(5000);
  expect(codes).toEqual([]);
  link.frozen = true;
  const stream = relay.open();
  await pass(650);
  expect(codes).toEqual(["ERR_CULVERT_TUNNEL_SILENT", "ERR_CULVERT_TUNNEL_SILENT"]);
  expect(stream.errored).toMatchObject({ code: "ERR_CULVERT_TUNNEL_SILENT" });
});

test("part of a message that is slow to arrive is a sign of life", async () => {
  const { session, peer } = scriptedSession({ keepAlive });
  await pass(3000, () => peer.bytesSent++);
  expect(session.closed).toBe(false);
  await pass(1100);
  expect(session.closed).toBe(true);
});

test("an end that only receives pings, since the sender's own ping is stuck behind its data", async () => {
  const { session, peer } = scriptedSession({ keepAlive });
  const stream = session.open();
  await pass(2000, () => session.receive(frame(TYPES.Data, 0, stream.id, "x")));
  expect(peer.frames.filter(({ type, flags }) => type === TYPES.Ping && flags === FLAGS.SYN)).toHaveLength(6);
  expect(session.closed).toBe(false);
});

test("a stall of the event loop is not taken for silence", async () => {
  vi.useRealTimers();
  const { relay, agent, link } = sessionPair({ keepAlive: { intervalMs: 40, timeoutMs: 40 } });
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  await vi.waitFor(() => expect(link.writes.relay).toBeGreaterThan(2), 10_000);
  expect([relay.closed, agent.closed]).toEqual([false, false]);
});

test("idle sessions share one timer, which goes with the last of them", () => {
  const sessions = Array.from({ length: 100 }, () => scriptedSession().session);
  expect(vi.getTimerCount()).toBe(1);
  for (const session of sessions) session.destroy();
  expect(vi.getTimerCount()).toBe(0);
});

/** A session with the default times, and the verdicts that it gives. */
function watched(options?) {
  const { session, peer } = scriptedSession({ keepAlive: options });
  const verdicts = [];
  session.on("silence", (silent) => verdicts.push(silent));
  const pings = () => peer.frames.filter(({ type }) => type === TYPES.Ping);
  const answer = () => session.receive(frame(TYPES.Ping, FLAGS.ACK, 0, pings().at(-1).length));
  return { session, peer, verdicts, pings, answer };
}

test("a relay pings an idle tunnel only when asked, judges it in 3 s, and takes that back at the first byte", async () => {
  const { session, verdicts, pings, answer } = watched();
  await pass(19_000);
  expect(pings()).toEqual([]);
  for (let request = 0; request < 100; request++) session.probe();
  await pass(2000);
  expect(verdicts).toEqual([]);
  await pass(1000);
  expect([verdicts, session.closed]).toEqual([[true], false]);
  answer();
  expect(verdicts).toEqual([true, false]);
});

test("an agent judges an idle relay in 9 s", async () => {
  const { verdicts, pings } = watched({ vigilant: true });
  await pass(8000);
  expect([verdicts, pings().length]).toEqual([[], 1]);
  await pass(1000);
  expect(verdicts).toEqual([true]);
});

test("a ping is given the time that the bytes ahead of it need", async () => {
  const { session, verdicts, answer } = watched();
  const stream = session.open();
  await settle();
  answer();
  stream.write(Buffer.alloc(40 * 1024));
  await settle();
  await pass(10_000);
  expect(verdicts).toEqual([]);
  await pass(1000);
  expect(verdicts).toEqual([true]);
});

test("an end that is being sent a long message shows that it lives", async () => {
  const { peer, pings } = watched();
  await pass(6000, () => (peer.bytesSent += 100));
  expect(pings()).toHaveLength(3);
});
