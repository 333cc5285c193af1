import { domainFlags, httpFlags } from "../agent/flags.ts";
import { runOneTunnel } from "../agent/one-tunnel.ts";

export function run(args: string[]): Promise<void> {
  return runOneTunnel("http", args, [...domainFlags, ...httpFlags], {
    about:
      "Put an HTTP service or a folder online. ADDR is a port, HOST:PORT, a URL, unix:PATH or file://FOLDER.",
    examples: [
      "http 3000",
      "http 5173 --domain app --host-header rewrite",
      "http file:///srv/files --basic-auth alice:correct-horse --compression",
    ],
  });
}
