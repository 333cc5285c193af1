import { Argument } from "commander";
import { newCommand } from "../command.ts";
import { filesFor, writeNewFiles } from "../init/files.ts";
import { type InitFlags, type Plan, planFrom } from "../init/plan.ts";
import { nextSteps } from "../init/steps.ts";

const examples = `
Example:
  culvert init cloudflare example.com --relay 203.0.113.1 --relay 203.0.113.2
  culvert init self-hosted example.com --relay 203.0.113.1,10.0.0.1 --relay 203.0.113.2,10.0.0.2 --accept-terms`;

export async function run(args: string[]): Promise<void> {
  const command = newCommand("init")
    .description(
      "Write matching settings for an edge and its relays, with fresh secrets. It contacts nothing.",
    )
    .addArgument(new Argument("<edge>", "where the edge runs").choices(["cloudflare", "self-hosted"]))
    .argument("<domain>", "endpoint app is served at app.DOMAIN; self-hosted, DOMAIN:PORT replaces port 443")
    .option(
      "--relay <ip[,private-ip]>",
      "a machine for a relay; repeat it. The first also runs a self-hosted edge",
      (value: string, earlier: string[] = []) => [...earlier, value],
    )
    .option("--out <folder>", "where to write", "culvert-deployment")
    .option("--zone <domain>", "cloudflare: the zone, if the domain is a subdomain of it")
    .option("--accept-terms", "self-hosted: agree to the terms of the authority that issues certificates")
    .option("--acme-directory <url>", "self-hosted: that authority, in place of Let's Encrypt")
    .option("--email <address>", "self-hosted: your contact address for that authority")
    .option("--own-certificate", "self-hosted: order nothing, and use a wildcard certificate of yours")
    .option("--http-port <port>", "self-hosted: the port for plain HTTP, in place of 80")
    .addHelpText("after", examples)
    .parse(args, { from: "user" });
  const [kind, domain] = command.processedArgs as [Plan["kind"], string];
  const { out, relay = [], ...flags } = command.opts<Partial<InitFlags> & { out: string }>();

  const plan = planFrom(kind, domain, { ...flags, relay });
  const files = filesFor(plan);
  writeNewFiles(out, files);
  process.stdout.write(`Wrote ${[...files.keys()].join(", ")} to ${out}. They hold secrets.
Work in that folder. Each machine needs systemd and Node 20.19 or later.

${nextSteps(plan)}`);
}
