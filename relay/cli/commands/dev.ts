import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { InvalidArgumentError } from "commander";
import { newCommand } from "../command.ts";
import { banner } from "../dev/banner.ts";
import { DevStack } from "../dev/stack.ts";

interface Flags {
  port?: number;
  state?: string;
  relays: number;
  json?: boolean;
  sample?: boolean;
  verbose?: boolean;
}

function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

export async function run(args: string[]): Promise<void> {
  const command = newCommand("dev")
    .description("Run an edge and relays on this machine, for *.localhost. Everything binds loopback.")
    .usage("[options] [-- flags for every relay]")
    .allowExcessArguments()
    .option(
      "--port <port>",
      "the edge's port; 0 picks free ports for all (default: 8080)",
      wholeNumber(0, 65535),
    )
    .option("--state <folder>", "keep tokens, domains and the rest here (default: forget them at exit)")
    .option("--relays <count>", "how many relays", wholeNumber(1, 16), 1)
    .option("--sample", "also run a sample service, as the endpoint hello")
    .option("--json", "once ready, print one line of JSON with the addresses and keys")
    .option("--verbose", "show the relays' whole log")
    .addHelpText("after", "\nExample:\n  culvert dev --state .culvert --relays 3");
  const dashes = args.includes("--") ? args.indexOf("--") : args.length;
  command.parse(args.slice(0, dashes), { from: "user" });
  if (command.args.length > 0) command.error(`unexpected '${command.args[0]}'; relay flags go after --`);
  const flags = command.opts<Flags>();

  const stateFolder = flags.state ? resolve(flags.state) : mkdtempSync(join(tmpdir(), "culvert-dev-"));
  if (!flags.state)
    process.on("exit", () => rmSync(stateFolder, { recursive: true, force: true, maxRetries: 3 }));
  const { port, relays, verbose = false } = flags;
  const stack = new DevStack({ port, stateFolder, relays, verbose, relayArgs: args.slice(dashes + 1) });
  let stopping = false;
  const stop = async (code: number): Promise<void> => {
    if (stopping) return;
    stopping = true;
    await stack.stop();
    process.exit(code);
  };
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => void stop(0));

  const info = await stack.start();
  const sample = flags.sample ? await (await import("../dev/sample.ts")).startSample(info) : undefined;
  process.stdout.write(flags.json ? `${JSON.stringify({ ...info, sample })}\n` : banner(info, sample));
  await stack.edgeEnded;
  if (!stopping) process.stderr.write("culvert: the edge has stopped\n");
  await stop(1);
}
