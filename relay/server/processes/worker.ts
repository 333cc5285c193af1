import { AggregatorRegistry } from "prom-client";
import type { RelayConfig } from "../config/schema.ts";
import { createLog, exitOnceLogged } from "../core/log.ts";
import { Relay } from "../relay.ts";
import { type FromWorker, type ToWorker, workerVariable } from "./messages.ts";

function send(message: FromWorker): void {
  process.send?.(message);
}

function next<Type extends ToWorker["type"]>(type: Type): Promise<Extract<ToWorker, { type: Type }>> {
  return new Promise((resolve) => {
    const listener = (message: ToWorker): void => {
      if (message.type !== type) return;
      process.off("message", listener);
      resolve(message as Extract<ToWorker, { type: Type }>);
    };
    process.on("message", listener);
  });
}

/** The first worker has the relay's admin port, so it answers for all. Each series is labelled with its worker. */
function shareMetrics({ metrics }: Relay, index: string): void {
  metrics.setDefaultLabels({ worker: index });
  // Constructing one is what makes this process answer the supervisor's requests.
  new AggregatorRegistry();
  AggregatorRegistry.setRegistries([metrics]);
  if (index !== "0") return;
  metrics.metrics = async () => {
    send({ type: "metrics" });
    return (await next("metrics")).text;
  };
}

/** One of a relay's processes. Its supervisor gives it its settings and tells it when to drain. */
export async function runWorker(): Promise<void> {
  const draining = next("drain");
  // Ctrl-C and systemd signal every process of the group, and the supervisor acts for all.
  process.on("SIGINT", () => {}).on("SIGTERM", () => {});
  send({ type: "loaded" });
  const config: RelayConfig = (await next("start")).config;
  const index = process.env[workerVariable] ?? "";
  const relay = new Relay(config, createLog(config.log).child({ worker: Number(index) }));
  shareMetrics(relay, index);
  await relay.start();
  send({ type: "ready", addresses: relay.addresses.bound });
  await draining;
  await relay.stop();
  exitOnceLogged();
}
