import { Counter, Gauge, type Registry } from "prom-client";
import type { Gossip } from "./gossip/gossip.ts";

export type GossipMetrics = Record<"bytesIn" | "bytesOut" | "entriesIn" | "entriesOut" | "refused", Counter>;

export function gossipMetrics(registry: Registry, gossip: Gossip): GossipMetrics {
  const registers = [registry];
  const counter = (name: string, help: string, labelNames: string[] = []): Counter =>
    new Counter({ name, help, labelNames, registers });
  new Gauge({
    name: "piko_cluster_nodes",
    help: "Relays known to this one, itself included, by status",
    labelNames: ["status"],
    registers,
    collect(): void {
      const counts = { active: 1, unreachable: 0, left: 0 };
      for (const { status } of gossip.members.byId.values()) counts[status]++;
      for (const [status, count] of Object.entries(counts)) this.set({ status }, count);
    },
  });
  new Gauge({
    name: "piko_gossip_entries",
    help: "Keys held for each relay",
    labelNames: ["node_id", "deleted", "internal"],
    registers,
    collect(): void {
      this.reset();
      const report = (id: string, deleted: boolean, count: number): void =>
        this.set({ node_id: id, deleted: String(deleted), internal: "false" }, count);
      const own = gossip.local.entries();
      const deleted = own.filter(({ change }) => change[1] === null).length;
      report(gossip.options.id, false, own.length - deleted);
      report(gossip.options.id, true, deleted);
      for (const { id, replica } of gossip.members.byId.values()) report(id, false, replica.values.size);
    },
  });
  return {
    bytesIn: counter("piko_gossip_packet_bytes_inbound_total", "Gossip bytes received"),
    bytesOut: counter("piko_gossip_packet_bytes_outbound_total", "Gossip bytes sent"),
    entriesIn: counter("piko_gossip_delta_entries_inbound_total", "Changed keys received"),
    entriesOut: counter("piko_gossip_delta_entries_outbound_total", "Changed keys sent"),
    refused: counter("culvert_gossip_packets_refused_total", "Gossip packets refused, by reason", ["reason"]),
  };
}
