import { Gauge } from "prom-client";
import type { Feature } from "../core/context.ts";

export const startEdgeLink: Feature = async (relay) => {
  if (!relay.config.edge.url) return undefined;
  const [{ Link }, { naming }] = await Promise.all([import("./link.ts"), import("./naming.ts")]);
  const link = new Link(relay);
  relay.edge = link;
  relay.admission.push(naming(link));
  new Gauge({
    name: "culvert_edge_linked",
    help: "1 while the relay is linked to every coordinator shard",
    registers: [relay.metrics],
    collect(): void {
      this.set(Number(link.connected));
    },
  });
  await link.start();
  return { drain: () => link.drain(), close: async () => link.close() };
};
