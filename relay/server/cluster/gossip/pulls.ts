import { clusterLimits } from "../../../../shared/limits/cluster.ts";
import type { Member } from "./members.ts";
import type { Body } from "./message.ts";

/** A guess at the changes that fit in a packet. A wrong one only costs a round trip. */
const changesPerPacket = 16;
/** A pull that has seen this many rounds begin is taken as lost. */
const lostAfterRounds = 2;

/** Asks for what replicas lack, never for more at once than a socket's buffer holds. */
export class Pulls {
  readonly #queued = new Set<Member>();
  readonly #awaited = new Map<Member, { packets: number; rounds: number }>();
  #awaitedPackets = 0;
  readonly #send: (member: Member, pull: Body) => void;

  constructor(send: (member: Member, pull: Body) => void) {
    this.#send = send;
  }

  want(member: Member): void {
    if (member.replica.behind && !this.#awaited.has(member)) this.#queued.add(member);
    for (const next of this.#queued) {
      if (this.#awaitedPackets >= clusterLimits.awaitedPackets) return;
      this.#queued.delete(next);
      const { version, head, behind } = next.replica;
      if (!behind || next.status !== "active") continue;
      const packets = Math.min(clusterLimits.burstPackets, Math.ceil((head - version) / changesPerPacket));
      this.#awaited.set(next, { packets, rounds: 0 });
      this.#awaitedPackets += packets;
      this.#send(next, { type: "pull", epoch: next.epoch, since: version, packets });
    }
  }

  /** Its answer has ended, whole or not. */
  finish(member: Member): void {
    this.#awaitedPackets -= this.#awaited.get(member)?.packets ?? 0;
    this.#awaited.delete(member);
    this.want(member);
  }

  round(): void {
    for (const [member, pull] of [...this.#awaited])
      if (++pull.rounds >= lostAfterRounds) this.finish(member);
  }
}
