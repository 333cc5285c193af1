import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../harness/wait.ts";
import { backWithin, failsOnly, healthyWithin, noPostTwice } from "./claims.ts";

/** The sleeps here are stretches of load under observation, not waits for something to happen. */
const steadyMs = 500;

export async function underLoad(rig, disturb) {
  const load = rig.load();
  try {
    await sleep(steadyMs);
    await disturb();
    await sleep(steadyMs);
  } finally {
    await load.stop();
  }
  return load.records;
}

async function restartRelays(rig) {
  await rig.placeAgents();
  const exits = [];
  const records = await underLoad(rig, async () => {
    for (const [index, relay] of [...rig.relays.entries()]) {
      exits.push(await relay.process.stop());
      await rig.startRelay(index);
    }
  });
  return [
    failsOnly("a rolling restart of 3 relays fails no request", records),
    { claim: "each relay exits cleanly", held: exits.every((code) => code === 0), detail: `codes ${exits}` },
    noPostTwice(records, rig.deliveries),
  ];
}

/** The lone agent stops before its successor starts, so requests have to wait for that one. */
async function restartAgents(rig) {
  await rig.placeAgents();
  const gapsMs = [];
  const records = await underLoad(rig, async () => {
    for (const [index, { endpoint, process }] of [...rig.agents.entries()]) {
      const stoppedAtMs = performance.now();
      await process.stop();
      rig.agents[index] = await rig.startAgent(endpoint);
      gapsMs.push(Math.round(performance.now() - stoppedAtMs));
    }
  });
  const claim = `a rolling restart of the agents (the lone one away for ${gapsMs[0]} ms) fails no request`;
  return [failsOnly(claim, records), noPostTwice(records, rig.deliveries)];
}

/** The victim is the relay with the only upstream of `single`; `pair` is served by the other two. */
async function killRelay(rig) {
  const { single } = await rig.placeAgents();
  const victim = rig.relays[single];
  let killedAtMs;
  let goneAtMs;
  const records = await underLoad(rig, async () => {
    killedAtMs = performance.now();
    await victim.process.stop("SIGKILL");
    goneAtMs = performance.now();
    await sleep(3000);
  });
  await rig.startRelay(single);
  const inFlightOnIt = ({ endpoint, entry, sentAtMs, endedAtMs }) =>
    sentAtMs <= goneAtMs && endedAtMs >= killedAtMs && (endpoint === "single" || entry === victim.nodeId);
  return [
    failsOnly("kill -9 of a relay fails only requests in flight on it", records, inFlightOnIt),
    backWithin("service is back within 1 s", records, killedAtMs, 1000),
    noPostTwice(records, rig.deliveries),
  ];
}

async function freezeRelay(rig) {
  const { pair } = await rig.placeAgents();
  const { child } = rig.relays[pair].process;
  const limitMs = rig.withEdge ? 6000 : 2500;
  let frozenAtMs;
  let wokenAtMs;
  const records = await underLoad(rig, async () => {
    frozenAtMs = performance.now();
    child.kill("SIGSTOP");
    await sleep(limitMs + 3000);
    child.kill("SIGCONT");
    wokenAtMs = performance.now();
    await until(() => rig.balancer.isReady(rig.relays[pair]));
    await sleep(2000);
  });
  const whileFrozen = records.filter(({ sentAtMs }) => sentAtMs < wokenAtMs);
  const afterwards = records.filter(({ sentAtMs }) => sentAtMs >= wokenAtMs);
  return [
    healthyWithin(
      `a frozen relay is routed around within ${limitMs / 1000} s`,
      whileFrozen,
      frozenAtMs,
      limitMs,
    ),
    failsOnly("its waking fails no new request", afterwards),
    noPostTwice(records, rig.deliveries),
  ];
}

async function restartEdge(rig) {
  await rig.placeAgents();
  const changes = () => rig.balancer.tunnelsOpened + rig.balancer.tunnelsClosed;
  const before = changes();
  let upAtMs;
  const records = await underLoad(rig, async () => {
    await rig.stopEdge();
    await sleep(2000);
    await rig.startEdge();
    upAtMs = performance.now();
    await sleep(6000);
  });
  const dropped = changes() - before;
  return [
    { claim: "an edge restart drops no tunnel", held: dropped === 0, detail: `${dropped} opened or closed` },
    failsOnly(
      "no request fails once the edge is up",
      records.filter(({ sentAtMs }) => sentAtMs >= upAtMs),
    ),
    noPostTwice(records, rig.deliveries),
  ];
}

export const scenarios = {
  "restart-relays": restartRelays,
  "restart-agents": restartAgents,
  "kill-relay": killRelay,
  "freeze-relay": freezeRelay,
  "restart-edge": restartEdge,
};
