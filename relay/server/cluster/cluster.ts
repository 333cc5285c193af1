import type { Logger } from "pino";
import { clusterSecrets } from "../config/schema.ts";
import type { RelayContext } from "../core/context.ts";
import { Gossip, type Refusal } from "./gossip/gossip.ts";
import type { Member } from "./gossip/members.ts";
import type { Message } from "./gossip/message.ts";
import { decodePacket, encodePacket, type PacketFault } from "./gossip/packet.ts";
import { type GossipMetrics, gossipMetrics } from "./metrics.ts";
import { Routes } from "./routes.ts";
import type { GossipSocket } from "./socket.ts";

type Fault = Exclude<Refusal, "own"> | PacketFault;

const advice: Record<Fault, string> = {
  malformed: "it is not Culvert gossip; Piko servers and relays cannot share a cluster",
  bad_signature: "the sender has a different cluster secret",
  clock_skew: "the clocks differ by more than a minute",
  duplicate_id: "another relay has this relay's node id",
  old_epoch: "it is from an earlier run of that relay, or two relays share a node id",
  too_many_members: "the cluster is at its limit of relays",
};
const warnEveryMs = 10_000;
/** Changes are gathered for this long per member before a push, which bounds the packet rate under churn. */
const pushGapPerMemberMs = 0.5;

/** Runs gossip on a real clock and socket. */
export class Cluster extends Routes {
  readonly gossip: Gossip;
  readonly log: Logger;
  /** Whether a greeting to a seed has come back to this relay itself. */
  heardSelf = false;
  readonly #socket: GossipSocket;
  readonly #secrets: string[];
  readonly #metrics: GossipMetrics;
  readonly #warnedAtMs = new Map<Fault, number>();
  #pushTimer: NodeJS.Timeout | undefined;

  constructor(relay: RelayContext, socket: GossipSocket, address: string) {
    super();
    const { interval, max_packet_size } = relay.config.cluster.gossip;
    this.#socket = socket;
    this.#secrets = clusterSecrets(relay.config);
    this.log = relay.log.child({ subsystem: "gossip" });
    this.gossip = new Gossip({
      id: relay.nodeId,
      address,
      intervalMs: interval,
      maxPacketBytes: max_packet_size,
      events: this,
      now: Date.now,
      random: Math.random,
      send: (message, addresses) => this.#send(message, addresses),
    });
    this.#metrics = gossipMetrics(relay.metrics, this.gossip);
    socket.onPacket((packet, source) => this.#receive(packet, source));
  }

  /** Null deletes. */
  publish(key: string, value: string | null): void {
    if (!this.gossip.set(key, value) || this.#pushTimer) return;
    this.#pushTimer = setTimeout(() => {
      this.#pushTimer = undefined;
      this.gossip.push();
    }, this.gossip.members.active.length * pushGapPerMemberMs);
  }

  override status(member: Member): void {
    const level = member.status === "unreachable" ? "warn" : "info";
    this.log[level]({ node_id: member.id, addr: member.address }, `node ${member.status}`);
    super.status(member);
  }

  async close(): Promise<void> {
    clearTimeout(this.#pushTimer);
    this.gossip.leave();
    await this.#socket.close();
  }

  #send(message: Message, addresses: readonly string[]): void {
    const packet = encodePacket(message, this.#secrets);
    for (const address of addresses) this.#socket.send(packet, address);
    this.#metrics.bytesOut.inc(packet.length * addresses.length);
    if (message.body.type === "delta")
      this.#metrics.entriesOut.inc(message.body.changes.length * addresses.length);
  }

  #receive(packet: Buffer, source: string): void {
    this.#metrics.bytesIn.inc(packet.length);
    const message = decodePacket(packet, this.#secrets);
    const fault = typeof message === "string" ? message : this.gossip.receive(message);
    if (fault === "own") this.heardSelf = true;
    else if (fault) this.#refuse(fault, source);
    else if (typeof message !== "string" && message.body.type === "delta") {
      this.#metrics.entriesIn.inc(message.body.changes.length);
      this.log.debug({ node_id: message.id, version: message.body.to }, "changes received");
    }
  }

  #refuse(reason: Fault, source: string): void {
    this.#metrics.refused.inc({ reason });
    if (performance.now() - (this.#warnedAtMs.get(reason) ?? -warnEveryMs) < warnEveryMs) return;
    this.#warnedAtMs.set(reason, performance.now());
    this.log.warn({ reason, source }, `gossip packet refused: ${advice[reason]}`);
  }
}
