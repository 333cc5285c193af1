#!/usr/bin/env node
import { CulvertError } from "../../shared/errors/error.ts";
import { version } from "../../shared/version.ts";
import { overviewText } from "../config/command.ts";
import { invalidArguments, mayHoldSecret } from "../config/flags.ts";
import { nearest } from "../config/nearest.ts";
import { manageGarbage } from "../tunnel/garbage.ts";
import { dispatch } from "./dispatch.ts";

/** Each command is a file in commands/ that exports `command`. Only the one asked for is loaded. */
const commands: Record<string, string> = {
  dev: "run an edge and relays on this machine, for *.localhost",
  serve: "run an edge and a relay on this machine, for a domain of yours",
  http: "put a local HTTP service or a folder online",
  tcp: "put a local TCP port online",
  tls: "put a local TLS service online",
  start: "start tunnels from a config file, files or Kubernetes",
  agent: "serve an endpoint, with Piko's arguments",
  forward: "open a local port that leads to an endpoint",
  service: "run the agent as a system service",
  relay: "run a relay (also: server)",
  edge: "run the edge on this machine, without Cloudflare",
  status: "show a relay's endpoints and cluster",
  api: "manage tokens, domains, policies and more",
  config: "check a config file, or save a token",
  init: "write settings and secrets for a new deployment",
  doctor: "check a deployment and say how to fix it",
};

async function main([first, ...args]: string[]): Promise<void> {
  if (first === "help" && args[0]) return main([...args, "--help"]);
  const name = first === "server" ? "relay" : first;
  if (name === "relay" && args[0] === "status") return main(args);
  if (name === undefined || ["help", "--help", "-h"].includes(name)) {
    const about = "Reach a service that has no public address.";
    process.stdout.write(overviewText("culvert", about, Object.entries(commands), ["dev", "http 3000"]));
  } else if (["version", "--version", "-v"].includes(name)) {
    process.stdout.write(`${version}\n`);
  } else if (Object.hasOwn(commands, name)) {
    const { command } = await import(`./commands/${name}.ts`);
    await dispatch(`culvert ${name}`, command, args);
  } else {
    const guess = nearest(name, Object.keys(commands));
    throw invalidArguments(`there is no command ${JSON.stringify(name)}; the nearest is ${guess}`);
  }
}

/** Every user of a machine can read a command line, so one with a secret is cut short before it. */
function hideSecretArguments(args: string[]): void {
  const first = args.findIndex(mayHoldSecret);
  if (first >= 0) process.title = ["culvert", ...args.slice(0, first), "..."].join(" ");
}

hideSecretArguments(process.argv.slice(2));
manageGarbage();
main(process.argv.slice(2)).catch((error: unknown) => {
  if (error instanceof CulvertError) {
    process.stderr.write(`culvert: ${error.message} (${error.code})\n${error.kind.help}\n`);
  } else {
    console.error("culvert:", error);
  }
  process.exit(1);
});
