import { once } from "node:events";
import type { Server } from "node:net";
import type { ForwardFile } from "../../agent/config/schema.ts";
import { mergeSettings } from "../../agent/config/settings.ts";
import { Connector, defaultProxyUrl } from "../../agent/connect/connector.ts";
import { openLog } from "../../agent/run/agent.ts";
import { forwardPort } from "../../agent/run/forwarder.ts";
import { defaultGracePeriodMs } from "../../agent/tunnels/listener.ts";
import type { CommandGroup } from "../../config/command.ts";
import { invalidArguments, keysFromFlags, type ParsedFlags } from "../../config/flags.ts";
import { forwardFlags } from "../agent/flags.ts";
import { configPathOf } from "../agent/settings.ts";

export const command: CommandGroup = {
  about: "Open a local port that leads to an endpoint.",
  commands: {
    tcp: {
      forms: ["ADDR ENDPOINT"],
      about:
        "Open a local port that leads to a TCP endpoint.\nADDR is a port on loopback, HOST:PORT, or :PORT on every interface.",
      flags: { Options: forwardFlags },
      examples: ["5432 my-db", "0.0.0.0:5432 my-db --connect.url https://example.com"],
      run,
    },
    start: {
      about: "Open every port of a config file.",
      flags: { Options: forwardFlags },
      examples: ["--config.path forward.yaml"],
      run,
    },
  },
};

async function run(parsed: ParsedFlags): Promise<void> {
  const path = configPathOf(parsed);
  const expandEnv = parsed.values.get("config.expand-env") === true;
  const file = path
    ? (await import("../../agent/config/file.ts")).loadForwardFile(path, { expandEnv })
    : undefined;
  const [addr, endpoint_id = ""] = parsed.positionals;
  const ports = addr !== undefined ? [{ addr, endpoint_id }] : (file?.ports ?? []);
  if (ports.length === 0) throw invalidArguments("no ports are configured; name a file with --config.path");
  const settings = mergeSettings(file ?? {}, keysFromFlags<ForwardFile>(parsed, forwardFlags));
  const { url = defaultProxyUrl, timeoutMs = 30_000 } = settings.connect;
  const connector = new Connector({ ...settings.connect, url, timeoutMs });
  const log = openLog(settings.log, "stderr");
  const exit = (): never => {
    log.flush();
    process.exit();
  };
  const terminated = once(process, "SIGTERM");
  process.on("SIGINT", exit);
  const servers: Server[] = [];
  for (const port of ports) servers.push(await forwardPort(port.addr, port.endpoint_id, connector, log));
  await terminated;
  // The program ends by itself with its last connection.
  for (const server of servers) server.close();
  process.on("SIGTERM", exit);
  setTimeout(exit, settings.gracePeriodMs ?? defaultGracePeriodMs).unref();
}
