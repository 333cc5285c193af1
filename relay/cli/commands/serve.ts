import type { Command } from "../../config/command.ts";
import { declareFlags, invalidArguments, keysFromFlags, type ParsedFlags } from "../../config/flags.ts";
import { clientFileIn } from "../../config/serve-state.ts";
import { banner, dnsAdvice } from "../serve/banner.ts";
import { install } from "../serve/install.ts";
import { type Site, type SiteFlags, siteFrom, withOpenPorts } from "../serve/site.ts";
import { type Access, ServeStack } from "../serve/stack.ts";
import { State } from "../serve/state.ts";

interface Flags extends SiteFlags {
  json?: boolean;
  hide_secrets?: boolean;
  install?: boolean;
  user?: boolean;
}

const options = declareFlags({
  "state FOLDER":
    "Where secrets and data are kept. Default: /var/lib/culvert-serve for root, else ~/.local/state/culvert-serve.",
  "port NUMBER": "The port for HTTPS and agents; 0 picks a free one. Default: 443.",
  "http-port NUMBER": "The port for ACME and the redirect to HTTPS; 0 picks a free one. Default: 80.",
  "bind-host IP": "The address of the public ports. Default: all, or 127.0.0.1 for localhost.",
  json: "Once ready, print one line of JSON with the addresses and keys.",
  "hide-secrets": "Print no key or token, for output that goes to a log.",
  install: "Make it the systemd service culvert-serve, and start that.",
  user: "With --install: your own service, which needs no root.",
});

const certificates = declareFlags({
  "accept-terms": "Agree to the terms of the authority, and order certificates from it.",
  "acme-directory URL": "That authority, in place of Let's Encrypt.",
  "email ADDRESS": "Your contact address for that authority.",
  "cert FILE": "A PEM chain of your own, for DOMAIN and *.DOMAIN. It is read again when it changes.",
  "key FILE": "The PEM key of that certificate.",
  "root-cas FILE": "The PEM roots of a private authority, for its ACME directory and the agent's command.",
});

export const command: Command = {
  forms: ["DOMAIN [-- RELAY-FLAGS...]"],
  about: `Run an edge and a relay on this machine, and keep both running. The endpoint app is served at app.DOMAIN.
SIGTERM or Ctrl-C drains it; a second one stops it at once.`,
  flags: { Options: options, Certificates: certificates },
  examples: ["example.com --accept-terms --install", "example.com --cert fullchain.pem --key privkey.pem"],
  run,
};

function warn(text: string): void {
  process.stderr.write(`warning: ${text}\n`);
}

function summary(site: Site, access: Access, { json, hide_secrets }: Flags, more: object = {}): string {
  if (!hide_secrets) return json ? `${JSON.stringify({ ...access, ...more })}\n` : banner(site, access);
  if (json) return `${JSON.stringify({ url: access.url, api: access.api, ...more })}\n`;
  return `Culvert serves ${access.url}. Its API key and a token are in ${clientFileIn(site.state)}.\n`;
}

async function run(parsed: ParsedFlags): Promise<void> {
  const flags = keysFromFlags<Flags>(parsed, [...options, ...certificates]);
  if (flags.user && !flags.install) throw invalidArguments("--user goes with --install");
  const [domain = "", ...relayArgs] = parsed.positionals;
  const given = siteFrom(domain, flags, relayArgs);
  for (const warning of given.warnings) warn(warning);
  const prose = flags.json ? process.stderr : process.stdout;
  if (flags.install) {
    const { site, access, notes } = await install(given, flags.user ?? false);
    prose.write(`${notes.join("\n")}\n\n${dnsAdvice(site)}`);
    return void process.stdout.write(summary(site, access, flags));
  }

  // A log that has lost its reader, or its disk, is no reason to stop serving.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  const state = new State(given.state);
  const site = await withOpenPorts(given);
  const stack = new ServeStack(site, state);
  let stopped: Promise<never> | undefined;
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, () => {
      // A closing terminal may send SIGHUP twice.
      if (stopped && signal !== "SIGHUP") process.exit(1);
      stopped ??= stack.stop().then(() => process.exit(0));
    });
  }
  try {
    const access = await stack.startEdge();
    await stopped;
    const addresses = await stack.startRelay();
    prose.write(dnsAdvice(site));
    const distrust = await stack.whenCertified(addresses.tls ?? "");
    if (distrust)
      warn(
        `agents will not trust the certificate (${distrust}); serve its whole chain, or give its root with --root-cas`,
      );
    const pids = { edge: stack.edge.pid, relay: stack.relay.pid };
    process.stdout.write(
      summary(site, access, flags, { httpPort: site.httpPort, admin: `http://${addresses.admin}`, pids }),
    );
  } catch (error) {
    // A part that was stopped while it started has not failed.
    await stopped;
    throw error;
  }
}
