import cluster, { type Worker } from "node:cluster";
import type { Logger } from "pino";
import { AggregatorRegistry } from "prom-client";
import { formatAddress, parseAddress } from "../../config/address.ts";
import type { RelayConfig } from "../config/schema.ts";
import { nodeIdOf } from "../core/node-id.ts";
import { advertisedAddress } from "../listen/advertise.ts";
import { type FromWorker, type ToWorker, workerVariable } from "./messages.ts";

const restartMs = 1000;

function onAnyPort(address: string): string {
  return address && formatAddress({ host: parseAddress(address, 0)?.host ?? "", port: 0 });
}

function send(worker: Worker, message: ToWorker): void {
  // A worker that has gone is dealt with when it exits.
  worker.send(message, () => {});
}

/**
 * Runs a relay as several processes that share its public ports. Each is a node of the cluster, so a
 * request for a tunnel in another process takes the same one hop as for a tunnel on another machine.
 */
export class Supervisor {
  readonly nodeId: string;
  /** Those of the first worker. */
  readonly addresses: { bound: Record<string, string> } = { bound: {} };
  state: "starting" | "ready" | "draining" = "starting";
  readonly #config: RelayConfig;
  readonly #log: Logger;
  readonly #metrics = new AggregatorRegistry();
  readonly #running = new Map<Worker, { ready: boolean; gossip?: string }>();

  constructor(config: RelayConfig, log: Logger) {
    this.#config = config;
    this.#log = log;
    this.nodeId = nodeIdOf(config);
  }

  /** The first worker starts alone, so that it makes any keys that the others will read. */
  async start(): Promise<void> {
    await this.#fork(0);
    await Promise.all(Array.from({ length: this.#config.workers - 1 }, (_, index) => this.#fork(index + 1)));
    this.state = "ready";
  }

  async stop(): Promise<void> {
    this.state = "draining";
    const exits = Array.from(this.#running, ([worker, { ready }]) => {
      if (ready) send(worker, { type: "drain" });
      else worker.process.kill("SIGKILL");
      return new Promise((resolve) => worker.once("exit", resolve));
    });
    await Promise.all(exits);
  }

  #fork(index: number): Promise<void> {
    const worker = cluster.fork({ [workerVariable]: `${index}` });
    this.#running.set(worker, { ready: false });
    worker.on("error", (error) => this.#log.warn({ worker: index, err: error }, "worker unreachable"));
    worker.on("exit", (code, signal) => {
      this.#running.delete(worker);
      // The worker has printed why.
      if (this.state === "starting") process.exit(1);
      if (this.state === "draining") return;
      this.#log.error({ worker: index, code, signal }, "a worker died; starting another");
      setTimeout(() => this.state === "ready" && this.#fork(index), restartMs);
    });
    return new Promise((resolve) => {
      worker.on("message", (message: FromWorker) => {
        if (message.type === "loaded") send(worker, { type: "start", config: this.#configOf(index) });
        else if (message.type === "metrics") this.#sendMetrics(worker);
        else if (message.type === "ready") {
          this.#running.set(worker, {
            ready: true,
            gossip: advertisedAddress("", message.addresses.gossip ?? ""),
          });
          if (index === 0) this.addresses.bound = message.addresses;
          this.#log.info(
            { worker: index, pid: worker.process.pid, addresses: message.addresses },
            "worker ready",
          );
          resolve();
        }
      });
    });
  }

  async #sendMetrics(worker: Worker): Promise<void> {
    const text = await this.#metrics.clusterMetrics().catch(() => "# a worker did not report its metrics\n");
    send(worker, { type: "metrics", text });
  }

  /** The first worker takes the configured admin and gossip ports, and the others take any. */
  #configOf(index: number): RelayConfig {
    const config = structuredClone(this.#config);
    const { admin, cluster: membership } = config;
    const { gossip } = membership;
    const { bound } = this.addresses;
    const siblings = [...this.#running.values()].flatMap((each) => each.gossip ?? []);
    if (index === 0) {
      membership.node_id = this.nodeId;
      membership.join.push(...siblings);
      admin.bind_addr = bound.admin ?? admin.bind_addr;
      gossip.bind_addr = bound.gossip ?? gossip.bind_addr;
      return config;
    }
    membership.node_id = `${this.nodeId}-w${index}`;
    membership.join = [advertisedAddress("", bound.gossip ?? ""), ...siblings];
    for (const port of [admin, gossip]) {
      port.bind_addr = onAnyPort(port.bind_addr);
      port.advertise_addr = onAnyPort(port.advertise_addr);
    }
    return config;
  }
}
