import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { controlLabels, urlAtEdge } from "../../../shared/endpoint.ts";
import { deployErrors } from "../../../shared/errors/deploy.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { newEdgeSecrets } from "../dev/secrets.ts";
import { variablesHeading, withVariables } from "../workerd/variables.ts";
import { distFolder } from "../workerd/workerd.ts";
import { workerRuntime } from "../workerd/workerd-config.ts";
import type { Plan } from "./plan.ts";
import { edgeAddress, relayFile } from "./relay-file.ts";

export function apiUrl({ url, domain }: Plan): string {
  return urlAtEdge(url, `${controlLabels.api}.${domain}`);
}

/** The logging, bindings and migrations come from the package's own file, so that they match its worker. */
function wranglerFile({ domain, zone }: Plan): string {
  const packaged = readFileSync(join(distFolder, "../wrangler.toml"), "utf8");
  // A name for each domain, or a second deployment in the account would replace the first.
  const name = `culvert-${domain.replaceAll(".", "-")}`.slice(0, 63).replace(/-+$/, "");
  return `# The edge of ${domain}. Its variables are in edge.env.
name = "${name}"
main = "worker.js"
no_bundle = true
find_additional_modules = false
compatibility_date = "${workerRuntime.compatibilityDate}"
compatibility_flags = ${JSON.stringify(workerRuntime.compatibilityFlags)}
workers_dev = false
preview_urls = false
routes = [{ pattern = "*.${domain}/*", zone_name = "${zone}" }]
# On Workers Paid, this keeps a long compressed or inspected download from being cut after 30 s of CPU.
# limits = { cpu_ms = 300000 }

${packaged.slice(packaged.indexOf("[observability]"))}`;
}

/** Each file's name and text, with fresh secrets unless the plan inherits some. */
export function filesFor(plan: Plan): Map<string, string> {
  const onCloudflare = plan.kind === "cloudflare";
  const addresses = {
    CULVERT_URL: plan.url.origin,
    CULVERT_CONNECT_URL: plan.connectUrl.origin,
    ...(plan.location && { CULVERT_LOCATION: plan.location }),
    ...(!onCloudflare && { CULVERT_BIND_ADDR: edgeAddress(plan) }),
  };
  const variables = { ...addresses, ...newEdgeSecrets(), ...plan.inherited, ...addresses };
  const url = onCloudflare ? apiUrl(plan) : `http://${edgeAddress(plan)}`;
  const edge = { url, secret: variables.CULVERT_EDGE_SECRET };
  const files = new Map([["edge.env", withVariables(variablesHeading, variables)]]);
  for (const machine of plan.machines) files.set(`${machine.name}.yaml`, relayFile(plan, machine, edge));
  if (onCloudflare) {
    files.set("wrangler.toml", wranglerFile(plan));
    files.set("worker.js", readFileSync(join(distFolder, "worker.js"), "utf8"));
  }
  return files;
}

/** Writes all or none, for the owner's eyes only, and replaces nothing. */
export function writeNewFiles(folder: string, files: Map<string, string>): void {
  const written: string[] = [];
  let path = folder;
  try {
    // A folder of our own making is kept out of any repository around it.
    const made = mkdirSync(folder, { recursive: true, mode: 0o700 });
    for (const [name, text] of made ? new Map(files).set(".gitignore", "*\n") : files) {
      path = join(folder, name);
      writeFileSync(path, text, { flag: "wx", mode: 0o600, flush: true });
      written.push(path);
    }
  } catch (cause) {
    for (const ours of written) rmSync(ours);
    const { code, message } = cause as NodeJS.ErrnoException;
    const detail = code === "EEXIST" ? `${path} exists` : message;
    throw new CulvertError(deployErrors.INIT_NOT_WRITTEN, detail, { cause });
  }
}
