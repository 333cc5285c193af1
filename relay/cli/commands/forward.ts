import { once } from "node:events";
import type { Server } from "node:net";
import type { ForwardFile } from "../../agent/config/schema.ts";
import { mergeSettings } from "../../agent/config/settings.ts";
import { Connector, defaultProxyUrl } from "../../agent/connect/connector.ts";
import { openLog } from "../../agent/run/agent.ts";
import { forwardPort } from "../../agent/run/forwarder.ts";
import { defaultGracePeriodMs } from "../../agent/tunnels/listener.ts";
import { invalidArguments } from "../../config/flags.ts";
import { configPathOf, keysFromFlags } from "../agent/arguments.ts";
import { forwardFlags } from "../agent/flags.ts";
import { readSubcommand } from "../agent/subcommands.ts";

const subcommands = {
  tcp: {
    synopsis: "forward tcp ADDR ENDPOINT [flags]",
    about:
      "Open a local port that leads to a TCP endpoint.\nADDR is a port on loopback, HOST:PORT, or :PORT on every interface.",
    positionals: ["ADDR", "ENDPOINT"],
    flags: { Flags: forwardFlags },
    examples: ["forward tcp 5432 my-db", "forward tcp 0.0.0.0:5432 my-db --connect.url https://example.com"],
  },
  start: {
    synopsis: "forward start [flags]",
    about: "Open every port of a config file.",
    positionals: [],
    flags: { Flags: forwardFlags },
    examples: ["forward start --config.path forward.yaml"],
  },
};

export async function run(args: string[]): Promise<void> {
  const chosen = await readSubcommand("forward", args, subcommands);
  if (!chosen) return;
  const { name, parsed } = chosen;
  const path = configPathOf(parsed);
  const expandEnv = parsed.values.get("config.expand-env") === true;
  const file = path
    ? (await import("../../agent/config/file.ts")).loadForwardFile(path, { expandEnv })
    : undefined;
  const [addr = "", endpoint_id = ""] = parsed.positionals;
  const ports = name === "tcp" ? [{ addr, endpoint_id }] : (file?.ports ?? []);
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
