import { resolve } from "node:path";
import { checkEdgeVariables } from "../../../shared/edge-variables.ts";
import { formatAddress, parseAddress } from "../../config/address.ts";
import type { Command } from "../../config/command.ts";
import { declareFlags, invalidArguments, keysFromFlags, type ParsedFlags } from "../../config/flags.ts";
import { stopChild } from "../workerd/child.ts";
import { logLine } from "../workerd/log.ts";
import { readVariables, variablesFromEnvironment } from "../workerd/variables.ts";
import { startWorkerd } from "../workerd/workerd.ts";

interface Flags {
  url?: string;
  vars?: string;
  state?: string;
  bind_addr?: string;
  grace_period?: number;
}

const options = declareFlags({
  "state FOLDER": "Where tokens, domains, sign-ins and queued events are kept. Required.",
  "vars FILE": "A file of CULVERT_NAME=value lines. The environment wins over it.",
  "url URL": "The public URL of the base domain. Or set CULVERT_URL.",
  "bind-addr HOST:PORT": "Where it takes plain HTTP. Or set CULVERT_BIND_ADDR. Default: 127.0.0.1:8080.",
  "grace-period DURATION": "How long requests in flight may take after SIGTERM. Default: 2s.",
});

export const command: Command = {
  about: "Run the edge on this machine, without Cloudflare. Put a relay's TLS port in front of it.",
  flags: { Options: options },
  examples: ["--vars edge.env --state /var/lib/culvert/edge"],
  run,
};

async function run(parsed: ParsedFlags): Promise<void> {
  const flags = keysFromFlags<Flags>(parsed, options);
  if (flags.state === undefined) throw invalidArguments("give --state FOLDER, where the edge keeps its data");
  const variables: Record<string, string> = {
    ...(flags.vars ? readVariables(flags.vars) : {}),
    ...variablesFromEnvironment(),
    ...(flags.url ? { CULVERT_URL: flags.url } : {}),
    CULVERT_MODE: "self-hosted",
  };
  const { url } = checkEdgeVariables(variables);
  const bindAddr = parseAddress(flags.bind_addr || variables.CULVERT_BIND_ADDR || "127.0.0.1:8080");
  if (!bindAddr) throw invalidArguments("write --bind-addr or CULVERT_BIND_ADDR like 127.0.0.1:8080");
  const host = bindAddr.host || "*";
  const address = formatAddress({ ...bindAddr, host });
  const { child, port } = await startWorkerd({ address, stateFolder: resolve(flags.state), variables });
  const addresses = { edge: formatAddress({ host, port }) };
  logLine("edge", "info", { url: url.origin, addresses, pid: child.pid, msg: "edge ready" });

  let stopping = false;
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.on(signal, () => {
      void stopChild(child, stopping ? 0 : (flags.grace_period ?? 2000));
      stopping = true;
    });
  }
  child.once("exit", (code, signal) => {
    if (!stopping) process.stderr.write(`culvert: workerd ended (${signal ?? code})\n`);
    process.exit(stopping ? 0 : 1);
  });
}
