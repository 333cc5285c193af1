import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import type { Command } from "../../config/command.ts";
import { declareFlags, invalidArguments, keysFromFlags, type ParsedFlags } from "../../config/flags.ts";
import { banner } from "../dev/banner.ts";
import { DevStack } from "../dev/stack.ts";

interface Flags {
  port?: number;
  state?: string;
  relays?: number;
  json?: boolean;
  sample?: boolean;
  verbose?: boolean;
}

const options = declareFlags({
  "port NUMBER": "The edge's port; 0 picks free ports for all. Default: 8080.",
  "state FOLDER": "Keep tokens, domains and the rest here. Default: forget them at exit.",
  "relays NUMBER": "How many relays. Default: 1.",
  sample: "Also run a sample service, as the endpoint hello.",
  json: "Once ready, print one line of JSON with the addresses and keys.",
  verbose: "Show the relays' whole log.",
});

export const command: Command = {
  forms: ["[options] [-- RELAY-FLAGS...]"],
  about: "Run an edge and relays on this machine, for *.localhost. Everything binds loopback.",
  flags: { Options: options },
  examples: ["--state .culvert --relays 3"],
  run,
};

async function run(parsed: ParsedFlags): Promise<void> {
  const { port, relays = 1, verbose = false, ...flags } = keysFromFlags<Flags>(parsed, options);
  if (port && (port < 0 || port > 65_535)) throw invalidArguments("--port must be from 0 to 65535");
  if (relays < 1 || relays > 16) throw invalidArguments("--relays must be from 1 to 16");
  const relayArgs = parsed.positionals;
  if (relayArgs[0]?.startsWith("-") === false)
    throw invalidArguments("expected only flags; those for relays go after --");

  const stateFolder = flags.state ? resolve(flags.state) : mkdtempSync(join(tmpdir(), "culvert-dev-"));
  if (!flags.state)
    process.on("exit", () => rmSync(stateFolder, { recursive: true, force: true, maxRetries: 3 }));
  const stack = new DevStack({ port, stateFolder, relays, verbose, relayArgs });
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
