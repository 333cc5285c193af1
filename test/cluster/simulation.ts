import { Gossip } from "../../relay/server/cluster/gossip/gossip.ts";
import { decodePacket, encodePacket } from "../../relay/server/cluster/gossip/packet.ts";

const intervalMs = 100;
const maxPacketBytes = 1400;

/** A small seeded generator (xorshift), uniform in [0, 1). */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** Relays' gossip on a made-up clock and network. The same seed gives the same run. */
export class Simulation {
  nowMs = 1_700_000_000_000;
  nodes = [];
  network = { loss: 0, duplication: 0, maxDelayMs: 2 };
  /** Packets pass only between nodes on the same side. */
  side = (_index) => 0;
  packets = 0;
  falseAlarms = 0;
  #due = new Map();

  /** With `wire`, every message is encoded, signed, measured and parsed as on a real socket. */
  constructor(size, seed, { wire = false } = {}) {
    this.random = seeded(seed);
    this.wire = wire;
    for (let index = 0; index < size; index++) this.start(index);
  }

  below(limit) {
    return Math.floor(this.random() * limit);
  }

  get running() {
    return this.nodes.filter((node) => node.running);
  }

  /** Starts a node, or restarts it empty under the same id. Each knows only the first two by address. */
  start(index) {
    if (this.nodes[index]) this.nodes[index].running = false;
    const node = {
      index,
      id: `node-${index}`,
      running: true,
      frozen: false,
      truth: new Map(),
      gossip: undefined,
    };
    node.gossip = new Gossip({
      id: node.id,
      address: `host-${index}:8003`,
      intervalMs,
      maxPacketBytes,
      now: () => this.nowMs,
      random: this.random,
      send: (message, addresses) => this.#send(node, message, addresses),
      events: {
        change() {},
        status: ({ id, status }) => {
          if (status === "unreachable" && this.nodes[Number(id.slice(5))].running) this.falseAlarms++;
        },
      },
    });
    this.nodes[index] = node;
    let rounds = 0;
    const round = () => {
      if (!node.running) return;
      if (!node.frozen) {
        const greetEvery = node.gossip.members.active.length > 0 ? 30 : 3;
        if (rounds++ % greetEvery === 0) node.gossip.join(["host-0:8003", "host-1:8003"]);
        node.gossip.round();
      }
      this.#after(intervalMs, round);
    };
    this.#after(1 + this.below(intervalMs), round);
  }

  set(node, key, value) {
    if (value === null) node.truth.delete(key);
    else node.truth.set(key, value);
    node.gossip.set(key, value);
  }

  run(durationMs) {
    for (const endMs = this.nowMs + durationMs; this.nowMs < endMs; ) {
      for (const action of this.#due.get(++this.nowMs) ?? []) action();
      this.#due.delete(this.nowMs);
    }
  }

  /** The simulated time that it took for `condition` to hold. */
  runUntil(condition, limitMs) {
    for (let elapsedMs = 0; elapsedMs <= limitMs; elapsedMs += 10) {
      if (condition()) return elapsedMs;
      this.run(10);
    }
    throw new Error(`not within ${limitMs} ms: ${condition}`);
  }

  /** Whether each running node hears exactly the other running ones, and has their latest version. */
  settled() {
    const { running } = this;
    return running.every(({ gossip: { members } }) => {
      const current = ({ id, replica }) => {
        const owner = this.nodes[Number(id.slice(5))];
        return owner.running && replica.version === owner.gossip.local.version;
      };
      return members.active.length === running.length - 1 && members.active.every(current);
    });
  }

  /** Compares every copy with what its owner was told to publish, and names the first difference. */
  difference() {
    for (const owner of this.running) {
      for (const node of this.running.filter((other) => other !== owner)) {
        const copy = node.gossip.members.byId.get(owner.id)?.replica.values;
        if (copy?.size !== owner.truth.size)
          return `${node.id} has ${copy?.size} of ${owner.truth.size} keys of ${owner.id}`;
        for (const [key, value] of owner.truth)
          if (copy.get(key) !== value) return `${node.id} misreads ${key}`;
      }
    }
    return undefined;
  }

  #after(delayMs, action) {
    const actions = this.#due.get(this.nowMs + delayMs);
    if (actions) actions.push(action);
    else this.#due.set(this.nowMs + delayMs, [action]);
  }

  #send(from, sent, addresses) {
    const packet = this.wire && encodePacket(sent, ["secret"]);
    if (packet && packet.length > maxPacketBytes) throw new Error(`a packet of ${packet.length} bytes`);
    const message = packet ? decodePacket(packet, ["secret"]) : sent;
    const { loss, duplication, maxDelayMs } = this.network;
    for (const address of addresses) {
      const index = Number.parseInt(address.slice(5), 10);
      this.packets++;
      if (this.side(index) !== this.side(from.index) || this.random() < loss) continue;
      const deliver = () => {
        const to = this.nodes[index];
        if (to?.running && !to.frozen) to.gossip.receive(message);
      };
      this.#after(1 + this.below(maxDelayMs), deliver);
      if (this.random() < duplication) this.#after(1 + this.below(10 * maxDelayMs), deliver);
    }
  }
}
