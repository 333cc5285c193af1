import cluster from "node:cluster";
import type { Command } from "../../config/command.ts";
import type { ParsedFlags } from "../../config/flags.ts";
import { flagsOf, loadConfig } from "../../config/load.ts";
import { relaySchema } from "../../server/config/schema.ts";
import { createLog, exitOnceLogged } from "../../server/core/log.ts";
import { workerVariable } from "../../server/processes/messages.ts";

export const command: Command = {
  about: `Run a relay. Agents connect to its upstream port, and requests for their endpoints arrive at its proxy
port. Without --edge.url it stands alone, as a Piko server does. SIGTERM drains it.`,
  flags: { Options: flagsOf(relaySchema) },
  examples: ["--config.path relay.yaml --cluster.join relay-1.internal", ""],
  run,
};

async function run(parsed: ParsedFlags): Promise<void> {
  if (cluster.isWorker && process.env[workerVariable])
    return (await import("../../server/processes/worker.ts")).runWorker();
  const config = loadConfig(relaySchema, parsed);
  const log = createLog(config.log);
  const Runner =
    config.workers > 1
      ? (await import("../../server/processes/supervisor.ts")).Supervisor
      : (await import("../../server/relay.ts")).Relay;
  const relay = new Runner(config, log);
  const stop = (): void => {
    if (relay.state !== "ready") process.exit(relay.state === "starting" ? 0 : 1);
    relay.stop().then(exitOnceLogged);
  };
  process.on("SIGTERM", stop).on("SIGINT", stop);
  await relay.start();
  // Scripts wait for this line, so no log level hides it.
  log
    .child({}, { level: "info" })
    .info({ nodeId: relay.nodeId, addresses: relay.addresses.bound }, "relay ready");
}
