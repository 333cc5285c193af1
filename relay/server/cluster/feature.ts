import { formatAddress, isLoopback } from "../../config/address.ts";
import { clusterSecrets } from "../config/schema.ts";
import type { Feature, RelayContext } from "../core/context.ts";
import { advertisedAddress } from "../listen/advertise.ts";
import { Cluster } from "./cluster.ts";
import { Seeds } from "./join.ts";
import { endpointKey, formatHolding, nodeKeys } from "./keys.ts";
import { GossipSocket } from "./socket.ts";

export const startCluster: Feature = async (relay) => {
  const { cluster: config } = relay.config;
  const socket = await GossipSocket.open(config.gossip.bind_addr);
  const bound = formatAddress(socket.bound);
  const cluster = new Cluster(relay, socket, advertisedAddress(config.gossip.advertise_addr, bound));
  relay.addresses.bound.gossip = bound;
  relay.cluster = cluster;
  // A relay with an edge always has a secret: the edge's.
  if (clusterSecrets(relay.config).length === 0 && !isLoopback(socket.bound.host)) {
    cluster.log.warn("gossip has no secret, so anyone who can reach its port can join; set cluster.secret");
  }

  publishSelf(relay, cluster);
  const rounds = setInterval(() => {
    cluster.publish(nodeKeys.state, relay.state);
    cluster.gossip.round();
  }, config.gossip.interval);
  const seeds = new Seeds(cluster, socket);
  await seeds.join(config, (error) => {
    const fields = { code: error.code, help: error.kind.help };
    cluster.log[config.abort_if_join_fails ? "error" : "warn"](fields, error.message);
    if (config.abort_if_join_fails) process.exit(1);
  });

  return {
    drain: () => cluster.publish(nodeKeys.state, "draining"),
    close() {
      clearInterval(rounds);
      seeds.stop();
      return cluster.close();
    },
  };
};

function publishSelf({ addresses, config, upstreams }: RelayContext, cluster: Cluster): void {
  cluster.publish(nodeKeys.proxyUrl, addresses.proxyUrl);
  if (addresses.bound.admin) {
    const address = advertisedAddress(config.admin.advertise_addr, addresses.bound.admin);
    cluster.publish(nodeKeys.adminUrl, `${config.admin.tls.cert ? "https" : "http"}://${address}`);
  }
  const publish = (endpoint: string): void =>
    cluster.publish(endpointKey(endpoint), formatHolding(upstreams.holding(endpoint)));
  for (const [endpoint] of upstreams.holdings()) publish(endpoint);
  for (const event of ["add", "remove", "rotation"] as const) {
    upstreams.on(event, ({ record }) => publish(record.endpoint));
  }
}
