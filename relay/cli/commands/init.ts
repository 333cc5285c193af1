import { locations } from "../../../shared/edge-variables.ts";
import type { Command } from "../../config/command.ts";
import { declareFlags, invalidArguments, keysFromFlags } from "../../config/flags.ts";
import { filesFor, writeNewFiles } from "../init/files.ts";
import { type InitFlags, planFrom } from "../init/plan.ts";
import { nextSteps } from "../init/steps.ts";

const options = declareFlags({
  "relay IP[,PRIVATE_IP]...": "A machine for a relay; repeat it. The first also runs a self-hosted edge.",
  "out FOLDER": "Where to write. Default: culvert-deployment.",
  "zone DOMAIN": "cloudflare: the zone, if the domain is a subdomain of it.",
  "location REGION": `cloudflare: where the edge keeps its state: ${locations.join(", ")}.`,
  "accept-terms": "self-hosted: agree to the terms of the authority that issues certificates.",
  "acme-directory URL": "self-hosted: that authority, in place of Let's Encrypt.",
  "email ADDRESS": "self-hosted: your contact address for that authority.",
  "own-certificate": "self-hosted: order nothing, and use a wildcard certificate of yours.",
  "from FOLDER": "self-hosted: take over the secrets and variables of this state of `culvert serve`.",
  "http-port PORT": "self-hosted: the port for plain HTTP, in place of 80.",
});

export const command: Command = {
  forms: ["cloudflare|self-hosted DOMAIN"],
  about: `Write matching settings for an edge and its relays, with fresh secrets. It contacts nothing.
The endpoint app is served at app.DOMAIN. With a self-hosted edge, DOMAIN:PORT replaces port 443.`,
  flags: { Options: options },
  examples: [
    "cloudflare example.com --relay 203.0.113.1 --relay 203.0.113.2 --location weur",
    "self-hosted example.com --relay 203.0.113.1,10.0.0.1 --relay 203.0.113.2,10.0.0.2 --accept-terms",
  ],
  run(parsed) {
    const [kind, domain = ""] = parsed.positionals;
    if (kind !== "cloudflare" && kind !== "self-hosted")
      throw invalidArguments("the edge is cloudflare or self-hosted");
    const { out = "culvert-deployment", ...flags } = keysFromFlags<InitFlags & { out?: string }>(
      parsed,
      options,
    );
    const plan = planFrom(kind, domain, flags);
    const files = filesFor(plan);
    writeNewFiles(out, files);
    process.stdout.write(`Wrote ${[...files.keys()].join(", ")} to ${out}. They hold secrets.
Work in that folder. Each machine needs systemd and Node 20.19 or later.

${nextSteps(plan)}`);
  },
};
