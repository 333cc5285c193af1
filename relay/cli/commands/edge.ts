import { resolve } from "node:path";
import { InvalidArgumentError, Option } from "commander";
import { parseDuration } from "../../../shared/duration.ts";
import { checkEdgeVariables } from "../../../shared/edge-variables.ts";
import { formatAddress, parseAddress } from "../../config/address.ts";
import { invalidArguments } from "../../config/flags.ts";
import { readTextFile } from "../../config/text-file.ts";
import { newCommand } from "../command.ts";
import { stopChild } from "../workerd/child.ts";
import { parseVariables, variablesFromEnvironment } from "../workerd/variables.ts";
import { startWorkerd } from "../workerd/workerd.ts";

interface Flags {
  url?: string;
  vars?: string;
  state: string;
  bindAddr?: string;
  gracePeriod: number;
}

function parsedBy<Value>(
  parse: (text: string) => Value | undefined,
  example: string,
): (text: string) => Value {
  return (text) => {
    const value = parse(text);
    if (value === undefined) throw new InvalidArgumentError(`Write it like ${example}.`);
    return value;
  };
}

export async function run(args: string[]): Promise<void> {
  const flags = newCommand("edge")
    .description("Run the edge on this machine, without Cloudflare. Put a relay's TLS port in front of it.")
    .requiredOption("--state <folder>", "where tokens, domains, sign-ins and queued events are kept")
    .option("--vars <file>", "a file of CULVERT_NAME=value lines; the environment wins over it")
    .option("--url <url>", "the public URL of the base domain (CULVERT_URL)")
    .option(
      "--bind-addr <host:port>",
      "where it takes plain HTTP (CULVERT_BIND_ADDR; default: 127.0.0.1:8080)",
    )
    .addOption(
      new Option("--grace-period <duration>", "how long requests in flight may take after SIGTERM")
        .argParser(parsedBy(parseDuration, "5s"))
        .default(2000, "2s"),
    )
    .addHelpText("after", "\nExample:\n  culvert edge --vars edge.env --state /var/lib/culvert/edge")
    .parse(args, { from: "user" })
    .opts<Flags>();

  const variables: Record<string, string> = {
    ...(flags.vars ? parseVariables(readTextFile(flags.vars), flags.vars) : {}),
    ...variablesFromEnvironment(),
    ...(flags.url ? { CULVERT_URL: flags.url } : {}),
    CULVERT_MODE: "self-hosted",
  };
  const { url } = checkEdgeVariables(variables);
  const bindAddr = parseAddress(flags.bindAddr || variables.CULVERT_BIND_ADDR || "127.0.0.1:8080");
  if (!bindAddr) throw invalidArguments("write --bind-addr or CULVERT_BIND_ADDR like 127.0.0.1:8080");
  const host = bindAddr.host || "*";
  const address = formatAddress({ ...bindAddr, host });
  const { child, port } = await startWorkerd({ address, stateFolder: resolve(flags.state), variables });
  const addresses = { edge: formatAddress({ host, port }) };
  const line = {
    level: "info",
    ts: new Date(),
    subsystem: "edge",
    url: url.origin,
    addresses,
    pid: child.pid,
  };
  process.stderr.write(`${JSON.stringify({ ...line, msg: "edge ready" })}\n`);

  let stopping = false;
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.on(signal, () => {
      void stopChild(child, stopping ? 0 : flags.gracePeriod);
      stopping = true;
    });
  }
  child.once("exit", (code, signal) => {
    if (!stopping) process.stderr.write(`culvert: workerd ended (${signal ?? code})\n`);
    process.exit(stopping ? 0 : 1);
  });
}
