import { managerFailed, ownProgram } from "../../agent/system-service/manager.ts";
import { listedPath, type Program, systemdUnit, type Unit } from "../../agent/system-service/systemd.ts";
import { invalidArguments, mayHoldSecret } from "../../config/flags.ts";
import { variablesFromEnvironment } from "../workerd/variables.ts";
import { asFlags, type Site, withOpenPorts } from "./site.ts";
import { type Access, ownVariables, ServeStack, stopMarginMs } from "./stack.ts";
import { State } from "./state.ts";

/** Those of agents and of `culvert api`, which the edge does not read. */
const clientVariables = /^CULVERT_(AUTHTOKEN|API_URL)$/;

function serveArguments(site: Site): string[] {
  return [
    "serve",
    site.domain,
    ...asFlags({
      state: site.state,
      port: site.port,
      "http-port": site.httpPort,
      "bind-host": site.bindHost,
      ...site.certificate,
      "accept-terms": Boolean(site.acme),
      "acme-directory": site.acme?.directoryUrl,
      email: site.acme?.email,
      "root-cas": site.rootCas,
      "hide-secrets": true,
    }),
    ...(site.relayArgs.length > 0 ? ["--", ...site.relayArgs] : []),
  ];
}

export const serveUnit: Unit<Program & { site: Site }> = {
  name: "culvert-serve",
  description: "Culvert edge and relay",
  args: ({ site }) => serveArguments(site),
  settings: ({ site }, user) => [
    "Restart=always",
    // Only the main process is signalled, so that it stops the parts in order.
    "KillMode=mixed",
    ...(user
      ? []
      : [
          // The second lets it read Node, or a certificate, in somebody's home.
          "CapabilityBoundingSet=CAP_NET_BIND_SERVICE CAP_DAC_READ_SEARCH",
          "ProtectSystem=strict",
          "ProtectHome=read-only",
          `ReadWritePaths=${listedPath(site.state)}`,
          "PrivateTmp=yes",
          "PrivateDevices=yes",
          "ProtectControlGroups=yes",
          "ProtectKernelModules=yes",
          "ProtectKernelTunables=yes",
          "RestrictNamespaces=yes",
          "RestrictSUIDSGID=yes",
        ]),
  ],
};

/** `--ssh.host-key` takes a path. */
function isSecret(word: string): boolean {
  return mayHoldSecret(word) && !word.startsWith("--ssh.host-key");
}

/** Runs the edge for a moment to make the token, which the service never prints. */
async function prepare(site: Site): Promise<Access> {
  const state = new State(site.state);
  const stack = new ServeStack(site, state);
  try {
    const access = await stack.startEdge();
    // The service will not see this environment, and a guard among these must not be lost.
    const given = Object.entries(variablesFromEnvironment());
    state.setVariables(
      Object.fromEntries(given.filter(([name]) => !ownVariables.test(name) && !clientVariables.test(name))),
    );
    return access;
  } finally {
    await stack.stop();
    state.release();
  }
}

/** Installs the service, or replaces it, and starts it. `notes` are for the user, a sentence each. */
export async function install(
  given: Site,
  user: boolean,
): Promise<{ site: Site; access: Access; notes: string[] }> {
  if (process.platform !== "linux") throw managerFailed("--install needs systemd");
  if (!user && process.getuid?.() !== 0) throw invalidArguments("--install needs root, or --user");
  if ([given.acme?.directoryUrl ?? "", ...given.relayArgs].some(isSecret)) {
    throw invalidArguments(
      "every user can read a unit, so put the relay's secrets in a file, and give -- --config.path FILE",
    );
  }
  // The relay's flags may name files from here.
  const folder = given.relayArgs.length > 0 ? process.cwd() : given.state;
  const { node, script, warnings } = ownProgram([...serveArguments(given), folder]);
  const manager = systemdUnit(serveUnit, user);
  // A running one holds the ports and the state.
  if (manager.isInstalled()) manager.stop();
  try {
    const site = await withOpenPorts(given);
    const access = await prepare(site);
    const stopSeconds = Math.ceil((site.graceMs + 3 * stopMarginMs) / 1000);
    const notes = manager.install({ node, script, folder, stopSeconds, site });
    return { site, access, notes: [...warnings, ...notes] };
  } finally {
    // After a failure this is the earlier one.
    if (manager.isInstalled()) manager.start();
  }
}
