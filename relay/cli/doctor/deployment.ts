import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { checkEdgeVariables, type Settings } from "../../../shared/edge-variables.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { invalidArguments } from "../../config/flags.ts";
import { completeConfig } from "../../config/load.ts";
import { readTextFile } from "../../config/text-file.ts";
import { readYaml } from "../../config/yaml.ts";
import { type RelayConfig, relaySchema } from "../../server/config/schema.ts";
import { readVariables } from "../workerd/variables.ts";
import { type Finding, fail, ok, warn } from "./finding.ts";

/** What the operator's files say should be running. */
export interface Deployment {
  settings: Settings;
  variables: Record<string, string | undefined>;
  connectUrl: URL;
  relays: { file: string; config: RelayConfig }[];
}

function checkMode(path: string): Finding[] {
  if (process.platform === "win32" || (statSync(path).mode & 0o007) === 0) return [];
  return [warn("secrets", `${path} is open to every user of this machine`, "Run chmod 600 on it.")];
}

function checkRelayFiles({ relays, settings }: Deployment): Finding[] {
  return relays.flatMap(({ file, config }) => {
    const findings: Finding[] = [];
    const { edge, cluster } = config;
    const twin = relays.find((other) => cluster.node_id && other.config.cluster.node_id === cluster.node_id);
    if (twin && twin.file !== file) {
      const text = `${twin.file} and ${file} have the same cluster.node_id`;
      findings.push(fail("settings", text, "Give each relay a name of its own."));
    }
    const [signing] = settings.secrets;
    if (!settings.secrets.includes(edge.secret) || ![edge.secret, edge.previous_secret].includes(signing)) {
      const fix = "Set edge.secret to CULVERT_EDGE_SECRET, and install the file again.";
      findings.push(fail("secrets", `${file} and edge.env have different secrets`, fix));
    }
    return findings;
  });
}

/** Reads edge.env and relay*.yaml. The environment is left out: it may be meant for another deployment. */
export function readDeployment(folder: string): { deployment: Deployment; findings: Finding[] } {
  const path = join(folder, "edge.env");
  if (!existsSync(path))
    throw invalidArguments(
      `there is no ${path}; name the folder that culvert init wrote, or the state of culvert serve`,
    );
  const variables = readVariables(path);
  const settings = checkEdgeVariables(variables);
  const connect = variables.CULVERT_CONNECT_URL ?? "";
  if (!/^https?:\/\//i.test(connect) || !URL.canParse(connect)) {
    throw invalidArguments(`${path} needs CULVERT_CONNECT_URL, the URL that agents connect to`);
  }
  const deployment: Deployment = { settings, variables, connectUrl: new URL(connect), relays: [] };
  const findings = checkMode(path);
  for (const file of readdirSync(folder).filter((name) => /^relay.*\.ya?ml$/i.test(name))) {
    try {
      const document = readYaml(readTextFile(join(folder, file)), file, relaySchema);
      // A file with no secret gets it from the environment of its relay.
      const env = { CULVERT_EDGE_SECRET: settings.secrets[0] };
      deployment.relays.push({ file, config: completeConfig(relaySchema, document, new Map(), env) });
      findings.push(...checkMode(join(folder, file)));
    } catch (error) {
      if (!(error instanceof CulvertError)) throw error;
      findings.push(fail("settings", error.message, error.kind.help));
    }
  }
  findings.push(...checkRelayFiles(deployment));
  const names = ["edge.env", ...deployment.relays.map(({ file }) => file)].join(", ");
  return { deployment, findings: findings.length > 0 ? findings : [ok("settings", `${names} agree`)] };
}
