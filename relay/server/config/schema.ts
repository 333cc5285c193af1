import { z } from "zod";
import { formatDuration } from "../../../shared/duration.ts";
import { tunnelLimits } from "../../../shared/limits/tunnel.ts";
import { accessLogSchema } from "../../config/access-log.ts";
import { parseAddress } from "../../config/address.ts";
import {
  address,
  duration,
  guard,
  httpUrl,
  integer,
  list,
  secret,
  section,
  text,
  toggle,
} from "../../config/fields.ts";
import { portsSchema } from "./ports.ts";
import { authEnabled, authSchema, logSchema, tlsSchema } from "./sections.ts";
import { sshSchema } from "./ssh.ts";

const advertiseAddr = address(
  "Where other relays reach this port. By default, the bound or private address.",
);

const proxy = section({
  bind_addr: address("Where requests for endpoints arrive.", ":8000"),
  advertise_addr: advertiseAddr,
  advertise_url: httpUrl("Where the edge reaches the proxy port. By default, made from advertise_addr."),
  timeout: duration("The wait for response headers, where an endpoint states none. 0 waits for ever.", "30s"),
  max_timeout: duration(
    "The longest wait that an endpoint may state; never under timeout. 0 allows any.",
    "1h",
  ),
  retry_wait: duration("How long a request waits when its endpoint has just lost its last upstream.", "3s"),
  drain_delay: duration("How long a draining relay still takes requests after its tunnels have left.", "1s"),
  access_log: accessLogSchema,
  auth: authSchema,
  http: section({
    read_timeout: duration("How long a request body may stall. A live one is never cut.", "5m"),
    read_header_timeout: duration("The wait for a request's headers.", "10s"),
    write_timeout: duration("How long a client may leave a response unread. A live one is never cut.", "5m"),
    idle_timeout: duration("How long an idle client connection is kept.", "5m"),
    max_header_bytes: integer("The size of a request's line and headers.", 1024 * 1024),
  }),
  tls: tlsSchema,
});

const tenant = z
  .strictObject({ id: z.string().min(1), auth: authSchema })
  .refine(({ auth }) => authEnabled(auth), "a tenant needs a key or a key set under auth");

const upstream = section({
  bind_addr: address("Where agents connect.", ":8001"),
  advertise_addr: address("Accepted for Piko's files, and not used."),
  allow_anonymous: toggle("With an edge, accept tunnels that have no token."),
  keep_alive: section({
    interval: duration(
      "The silence on a tunnel before a ping is sent.",
      formatDuration(tunnelLimits.keepAliveIntervalMs),
      10,
    ),
    timeout: duration(
      "The further silence after which the tunnel counts as dead.",
      formatDuration(tunnelLimits.keepAliveTimeoutMs),
      10,
    ),
  }),
  max_tunnels: integer("The tunnels that this relay holds at once.", 100_000, 1),
  auth: authSchema,
  rebalance: section({
    threshold: z
      .number()
      .min(0)
      .default(0)
      .describe("Shed tunnels when this far above the cluster's average: 0.2 is 20%. 0 is off."),
    shed_rate: z.number().min(0).max(1).default(0.005).describe("The share of the average shed each second."),
    min_conns: integer("Shed nothing while holding fewer tunnels than this.", 50),
  }),
  tls: tlsSchema,
  tenants: z
    .array(tenant)
    .refine((all) => new Set(all.map(({ id }) => id)).size === all.length, "two tenants have the same id")
    .default([])
    .describe("Tenants, each with an id and its own auth section."),
});

const admin = section({
  bind_addr: address("Where health checks, metrics and status are served.", ":8002"),
  advertise_addr: advertiseAddr,
  allow_anonymous: toggle("With an edge, show metrics and status to other machines without a token."),
  auth: authSchema,
  tls: tlsSchema,
});

const nodeName = z.string().regex(/^[\x21-\x7e]{0,100}$/, "expected at most 100 visible ASCII characters");

const cluster = section({
  node_id: nodeName.default("").describe("This relay's name, unique in the cluster. By default, random."),
  node_id_prefix: nodeName.default("").describe("Put before the random name."),
  join: list(
    "Relays to join: addresses or DNS names, with this relay's gossip port unless one is given.",
  ).refine(
    (seeds) => seeds.every((seed) => parseAddress(seed, 0)),
    "expected HOST or HOST:PORT for each relay",
  ),
  join_timeout: duration("How long to try joining at start.", "1m", 1),
  abort_if_join_fails: toggle("Exit if other relays are listed and none answers in that time.", true),
  secret: guard(
    secret("Signs gossip and requests between relays. By default, edge.secret.", "CULVERT_CLUSTER_SECRET"),
  ),
  previous_secret: secret("Also accepted, while the secret is changed.", "CULVERT_CLUSTER_PREVIOUS_SECRET"),
  gossip: section({
    bind_addr: address("Where gossip arrives, by UDP.", ":8003"),
    advertise_addr: advertiseAddr,
    interval: duration("The time between rounds of gossip.", "100ms", 10),
    max_packet_size: integer("The size in bytes of a UDP packet.", 1400, 512, 65_000),
  }),
});

const edge = section({
  url: guard(httpUrl("The worker's URL. Without it, this is a standalone relay, like a Piko server.")),
  secret: guard(secret("Shared with the worker; signs all that passes between them.", "CULVERT_EDGE_SECRET")),
  previous_secret: secret("Also accepted, while the secret is changed.", "CULVERT_EDGE_PREVIOUS_SECRET"),
  copy_folder: text("Where the relay saves its copy of the edge's rules. By default, its state folder."),
  max_copy_age: duration(
    "How long the relay serves from that copy while the edge does not answer.",
    "24h",
    1000,
  ),
}).refine(({ url, secret }) => !url || secret, "edge.url needs edge.secret, or CULVERT_EDGE_SECRET");

/** Durations come out in milliseconds, and text that is not set comes out empty. */
export const relaySchema = z.strictObject({
  proxy,
  upstream,
  admin,
  cluster,
  edge,
  ssh: sshSchema.prefault({} as never),
  ports: portsSchema.prefault({} as never),
  log: logSchema,
  workers: integer("Processes that carry traffic, to use more than one core.", 1, 1, 64),
  grace_period: duration("How long requests in flight may take to finish after SIGTERM.", "1m", 1),
});

export type RelayConfig = z.output<typeof relaySchema>;

/** The secrets accepted from the edge. The first one signs. */
export function edgeSecrets({ edge }: RelayConfig): string[] {
  return edge.secret ? [edge.secret, edge.previous_secret].filter(Boolean) : [];
}

/** The secrets accepted from other relays. The first one signs. Empty in a cluster that has none. */
export function clusterSecrets(config: RelayConfig): string[] {
  const { secret, previous_secret } = config.cluster;
  return (secret ? [secret, previous_secret] : [...edgeSecrets(config), previous_secret]).filter(Boolean);
}
