import { clusterLimits } from "../../../../shared/limits/cluster.ts";
import { edgeLimits } from "../../../../shared/limits/edge.ts";
import { LocalState } from "./local-state.ts";
import { type Member, type MemberEvents, type MemberFault, Members } from "./members.ts";
import { type Body, itemBytes, type Message } from "./message.ts";
import { overheadBytes } from "./packet.ts";
import { Pulls } from "./pulls.ts";

export interface GossipOptions {
  id: string;
  /** Where others send to. Answers go to a sender's signed address, never to a packet's source. */
  address: string;
  intervalMs: number;
  maxPacketBytes: number;
  events: MemberEvents;
  now(): number;
  random(): number;
  /** May lose, delay, repeat or reorder. */
  send(message: Message, addresses: readonly string[]): void;
}

/** Why a message was not used. `own` is this relay reaching itself through its list of seeds. */
export type Refusal = MemberFault | "clock_skew" | "duplicate_id" | "own";

/** After a push, everyone gets a beat for this many rounds, so that a lost one is noticed at once. */
const echoRounds = 2;
const probeEveryRounds = 10;

/**
 * The protocol, without I/O. Membership spreads from relay to relay. Each relay's keys come only from
 * that relay: pushed when they change, and pulled by whoever sees a version in a beat that it lacks.
 */
export class Gossip {
  readonly local = new LocalState();
  readonly members: Members;
  readonly options: GossipOptions;
  readonly #epoch: number;
  readonly #roomBytes: number;
  readonly #pulls = new Pulls((member, pull) => this.#send(pull, [member]));
  #sequence = 0;
  #rounds: number;
  #pushedVersion = 0;
  #echoUntilRound = 0;
  #sharedInRound = -1;
  #compactedAtMs: number;
  #left = false;

  constructor(options: GossipOptions) {
    this.options = options;
    this.members = new Members(options.id, options.events);
    this.#epoch = this.#compactedAtMs = options.now();
    this.#roomBytes = options.maxPacketBytes - overheadBytes(options.id, options.address);
    // Relays that start together should not all beat at the same ones in the same round.
    this.#rounds = Math.floor(options.random() * clusterLimits.members);
  }

  /** Null deletes. True if that changed anything; `push` or the next round then sends it. */
  set(key: string, value: string | null): boolean {
    return this.local.set(key, value, this.options.now());
  }

  /** Sends one burst of recent changes to everyone, who pull the rest if there is more. */
  push(): void {
    if (this.#pushedVersion === this.local.version) return;
    const deltas = this.local.deltasSince(this.#pushedVersion, clusterLimits.burstPackets, this.#roomBytes);
    for (const delta of deltas) this.#send(delta, this.members.active);
    this.#pushedVersion = this.local.version;
    this.#echoUntilRound = this.#rounds + echoRounds;
  }

  /** Greets those of the addresses that are not active members. Safe to repeat, and that is how a split heals. */
  join(addresses: readonly string[]): void {
    const known = new Set(this.members.active.map(({ address }) => address));
    const strangers = addresses.filter((address) => !known.has(address)).map((address) => ({ address }));
    this.#beat(strangers, true);
  }

  leave(): void {
    // Nothing acknowledges it. Whoever misses all three finds out by the silence.
    for (let copy = 0; copy < 3; copy++) this.#send({ type: "leave" }, this.members.active);
    this.#left = true;
  }

  /** To be called every `intervalMs`. */
  round(): void {
    const round = ++this.#rounds;
    this.members.advance(this.options.intervalMs);
    this.#pulls.round();
    this.push();
    const stride = round <= this.#echoUntilRound ? 1 : this.#stride();
    const due = [...this.members.byId.values()].filter(({ status }, index) => {
      return status !== "left" && (round + index) % (status === "active" ? stride : probeEveryRounds) === 0;
    });
    this.#beat(due);
    const nowMs = this.options.now();
    if (Math.abs(nowMs - this.#compactedAtMs) >= clusterLimits.deletionExpiryMs) {
      this.#compactedAtMs = nowMs;
      this.local.compact(nowMs);
    }
  }

  receive(message: Message): Refusal | undefined {
    if (message.id === this.options.id) {
      if (message.address !== this.options.address) return "duplicate_id";
      return message.epoch === this.#epoch ? "own" : "old_epoch";
    }
    if (Math.abs(this.options.now() - message.timeMs) > edgeLimits.signatureSkewMs) return "clock_skew";
    const known = this.members.byId.get(message.id);
    const wasActive = known?.epoch === message.epoch && known.status === "active";
    const member = this.members.hear(message);
    if (typeof member === "string") return member;
    if (member.status !== "active") return undefined;
    if (!wasActive) this.#beat([member]);
    this.#handle(member, message);
    this.#pulls.want(member);
    return undefined;
  }

  #handle(member: Member, { body, sequence }: Message): void {
    const newest = sequence === member.sequence && sequence > member.answeredSequence;
    if (body.type === "delta") {
      member.replica.receive(body);
      if (body.last) this.#pulls.finish(member);
    } else if (body.type === "pull" && body.epoch === this.#epoch && sequence > member.pullSequence) {
      member.pullSequence = sequence;
      const deltas = this.local.deltasSince(
        body.since,
        Math.min(body.packets, clusterLimits.burstPackets),
        this.#roomBytes,
      );
      for (const delta of deltas)
        this.#send(delta === deltas.at(-1) ? { ...delta, last: true } : delta, [member]);
    } else if (body.type === "members") {
      // One that has left is greeted too: it may be back, and think the same of us.
      const heard = (id: string): boolean =>
        id === this.options.id || this.members.byId.get(id)?.status === "active";
      const strangers = body.members.filter(([id]) => !heard(id));
      this.#beat(strangers.map(([, address]) => ({ address })));
    } else if (body.type === "beat" && newest && body.digest !== this.members.digest) {
      member.answeredSequence = sequence;
      if (body.join || this.#sharedInRound !== this.#rounds) this.#shareMembers(member);
    }
  }

  #shareMembers(to: Member): void {
    this.#sharedInRound = this.#rounds;
    let members: [string, string][] = [];
    let usedBytes = 0;
    for (const { id, address } of this.members.active) {
      const bytes = itemBytes([id, address]);
      if (usedBytes > 0 && usedBytes + bytes > this.#roomBytes) {
        this.#send({ type: "members", members }, [to]);
        members = [];
        usedBytes = 0;
      }
      members.push([id, address]);
      usedBytes += bytes;
    }
    this.#send({ type: "members", members }, [to]);
  }

  /** The rounds between two beats to one member. */
  #stride(): number {
    return Math.ceil(this.members.active.length / clusterLimits.heartbeatsPerRound) || 1;
  }

  #beat(to: readonly { address: string }[], join?: true): void {
    const everyMs = Math.ceil(this.#stride() * this.options.intervalMs);
    this.#send({ type: "beat", digest: this.members.digest, everyMs, join }, to);
  }

  #send(body: Body, to: readonly { address: string }[]): void {
    if (to.length === 0 || this.#left) return;
    const { id, address, now } = this.options;
    const header = { id, epoch: this.#epoch, address, sequence: ++this.#sequence, timeMs: now() };
    this.options.send(
      { ...header, version: this.local.version, body },
      to.map((receiver) => receiver.address),
    );
  }
}
