import { createHash } from "node:crypto";
import { clusterLimits } from "../../../../shared/limits/cluster.ts";
import type { Message } from "./message.ts";
import { Replica } from "./replica.ts";

export type MemberStatus = "active" | "unreachable" | "left";

/** One run of another relay. A restart makes a new one. */
export interface Member {
  readonly id: string;
  readonly epoch: number;
  readonly address: string;
  readonly replica: Replica;
  status: MemberStatus;
  /** Of its newest message. */
  sequence: number;
  timeMs: number;
  /** Of its newest beat and pull that were answered, so that a replay draws no answer. */
  answeredSequence: number;
  pullSequence: number;
  /** From its newest beat. */
  beatEveryMs: number;
  digest: number;
  /** Counted in our own rounds, so that a pause of this relay is not blamed on the others. */
  silentMs: number;
}

export interface MemberEvents {
  /** It became active, unreachable or left. */
  status(member: Member): void;
  /** One of its keys was written or deleted. */
  change(member: Member, key: string): void;
}

export type MemberFault = "old_epoch" | "too_many_members";

/** Beats missed in a row before a relay is judged down, where that is longer than `silenceMs`. */
const missedBeats = 8;

function digestOf(id: string): number {
  return createHash("sha256").update(id).digest().readInt32BE();
}

/** The other relays, and the failure detector. Only a relay's own packets make it a member or keep it one. */
export class Members {
  readonly byId = new Map<string, Member>();
  active: readonly Member[] = [];
  /** Equal on two relays that hear the same set of relays. */
  digest: number;
  readonly #events: MemberEvents;

  constructor(selfId: string, events: MemberEvents) {
    this.digest = digestOf(selfId);
    this.#events = events;
  }

  /** The sender of a message. Only a message newer than all its others counts as a sign of life. */
  hear(message: Message): Member | MemberFault {
    const known = this.byId.get(message.id);
    const member = known?.epoch === message.epoch ? known : this.#add(message, known);
    if (typeof member === "string" || member.status === "left") return member;
    if (message.sequence <= member.sequence) return member;
    member.sequence = message.sequence;
    member.timeMs = message.timeMs;
    member.silentMs = 0;
    member.replica.head = message.version;
    if (message.body.type === "beat") {
      member.beatEveryMs = message.body.everyMs;
      member.digest = message.body.digest;
    }
    this.#setStatus(member, message.body.type === "leave" ? "left" : "active");
    return member;
  }

  advance(elapsedMs: number): void {
    for (const member of this.byId.values()) {
      member.silentMs += elapsedMs;
      const allowedMs = Math.max(clusterLimits.silenceMs, missedBeats * member.beatEveryMs);
      if (member.status === "active") {
        if (member.silentMs > allowedMs) this.#setStatus(member, "unreachable");
      } else if (member.silentMs > clusterLimits.memberExpiryMs) this.byId.delete(member.id);
    }
  }

  #add({ id, epoch, address, timeMs }: Message, earlier: Member | undefined): Member | MemberFault {
    if (earlier) {
      // A lower epoch is a replay, unless the relay has stopped and come back with its clock set back.
      if (epoch < earlier.epoch && (earlier.status === "active" || timeMs <= earlier.timeMs))
        return "old_epoch";
      if (earlier.status === "active") this.#setStatus(earlier, "unreachable");
    } else if (this.byId.size >= clusterLimits.members) {
      const gone = [...this.byId.values()].find(({ status }) => status !== "active");
      if (!gone) return "too_many_members";
      this.byId.delete(gone.id);
    }
    const replica = new Replica((key) => this.#events.change(member, key));
    const counters = {
      sequence: -1,
      answeredSequence: -1,
      pullSequence: -1,
      beatEveryMs: 0,
      digest: 0,
      silentMs: 0,
    };
    const member: Member = { id, epoch, address, timeMs, replica, status: "unreachable", ...counters };
    this.byId.set(id, member);
    return member;
  }

  #setStatus(member: Member, status: MemberStatus): void {
    if (member.status === status) return;
    if (status === "active" || member.status === "active") this.digest ^= digestOf(member.id);
    member.status = status;
    this.active =
      status === "active" ? [...this.active, member] : this.active.filter((other) => other !== member);
    this.#events.status(member);
    if (status === "left") member.replica.values.clear();
  }
}
