import { apiLimits } from "../../../shared/limits/api.ts";
import { parseJson } from "../../../shared/parse-json.ts";
import type { Command } from "../../config/command.ts";
import { declareFlags, invalidArguments } from "../../config/flags.ts";
import { readTextFile } from "../../config/text-file.ts";
import { configFlags } from "../agent/flags.ts";
import { accessFrom } from "../api-client/access.ts";
import { exportBackup, importBackup } from "../api-client/backup.ts";
import { type ApiAccess, askApi, listAll } from "../api-client/client.ts";

interface ApiArguments {
  words: string[];
  data: string | undefined;
  /** The API knows the fields, so it is the one to refuse an unknown one. */
  fields: URLSearchParams;
}

/** `--ip-policy.ip-policy-ids` is `ip_policy.ip_policy_ids`. A header's name keeps its hyphens. */
function fieldName(flag: string): string {
  const [, field = flag, header = ""] = /^((?:.*\.)?(?:add|headers)\.)(.+)$/.exec(flag) ?? [];
  return field.replaceAll("-", "_") + header;
}

/** `@PATH` is that file's text, and `@@` a plain `@`. */
function readValue(given: string): string {
  if (!given.startsWith("@")) return given;
  if (given.startsWith("@@")) return given.slice(1);
  return readTextFile(given === "@-" ? "/dev/stdin" : given.slice(1), apiLimits.bodyBytes).trim();
}

const methods = new Map([
  ["list", "GET"],
  ["get", "GET"],
  ["create", "POST"],
  ["update", "PATCH"],
  ["delete", "DELETE"],
]);

function requestLine([name = "", verb = "", ...ids]: string[]): [method: string, path: string] {
  const resource = name.replaceAll("-", "_").replace(/^app(lication)?_/, "app/");
  if (!/^[a-z_/]+$/.test(resource)) throw invalidArguments("RESOURCE must be a name such as credentials");
  if (ids.some((id) => /^\.*$/.test(id))) throw invalidArguments("an ID cannot be empty");
  const path = [resource, ...ids.map(encodeURIComponent)].join("/");
  const isCommand = resource === "tunnel_sessions" && /^(stop|restart|update)$/.test(verb);
  const method = isCommand ? "POST" : methods.get(verb);
  if (!method) throw invalidArguments(`after ${name}, give one of ${[...methods.keys()].join(", ")}`);
  if (ids.length === 0 && verb !== "list" && verb !== "create") throw invalidArguments(`${verb} needs an ID`);
  if (isCommand) return [method, `${path}/${verb}`];
  const isModule = resource === "endpoint_configurations" && ids.length === 2;
  return [isModule && /^(create|update)$/.test(verb) ? "PUT" : method, path];
}

function bodyOf({ data, fields }: ApiArguments): unknown {
  if (data === undefined) return fields;
  if (fields.size > 0) throw invalidArguments("give either --data or fields, not both");
  const body = parseJson(data);
  if (body === undefined) throw invalidArguments("--data is not valid JSON");
  return body;
}

async function callResource(access: ApiAccess, parsed: ApiArguments): Promise<unknown> {
  const { words, fields, data } = parsed;
  const [method, path] = requestLine(words);
  if (words[1] === "list") return listAll(access, path, fields);
  const sendsBody = method !== "GET" && method !== "DELETE";
  if (!sendsBody && (fields.size > 0 || data)) throw invalidArguments(`${words[1]} takes no fields`);
  return parseJson(await askApi(access, method, path, sendsBody ? bodyOf(parsed) : undefined));
}

async function callBackup(access: ApiAccess, { words, fields }: ApiArguments): Promise<unknown> {
  const [verb, file, extra] = words;
  if (extra !== undefined || fields.size > 0) throw invalidArguments(`${verb} takes only a FILE`);
  if (verb === "export") return exportBackup(access, file);
  if (file === undefined) throw invalidArguments("import needs a FILE, or - for standard input");
  return importBackup(access, file);
}

const options = declareFlags({
  "api-url URL": "The API's root. Or set CULVERT_API_URL, or api_url in the config file.",
  "api-key KEY": "An API key. Or set CULVERT_API_KEY, or api_key in the config file.",
  "data JSON": "The whole request, in place of fields. Also @FILE.",
});

export const command: Command = {
  forms: [
    "RESOURCE list|get|create|update|delete [ID] [PART] [--FIELD VALUE ...]",
    "tunnel_sessions stop|restart|update ID",
    "export [FILE]",
    "import FILE",
  ],
  about: `Call the management API, and print its answer as JSON.

Resources:
  api_keys  credentials  ssh_credentials  reserved_domains  reserved_addrs  endpoint_configurations
  ip_policies  ip_policy_rules  ip_restrictions  ip_whitelist  tls_certificates  certificate_authorities
  abuse_reports  tunnels  tunnel_sessions  endpoints  app_users  app_sessions
  event_subscriptions  event_destinations  inspector

PART is what lies under a resource, such as a module of an endpoint configuration.
--FIELD is a field of the request. Repeat it for a list, nest it with dots, or read it with @FILE.
With --limit N, a list holds only the newest N.`,
  flags: { Options: [...options, ...configFlags] },
  fieldSwitches: /(^|\.)(enabled|enforced|allow.options|options.passthrough|terminate.tls)$/,
  helpIfBare: true,
  examples: [
    "credentials create --description laptop --acl bind:app",
    "endpoint_configurations create --type https --oauth.provider.github.organizations acme",
    "tls_certificates create --certificate-pem @cert.pem --private-key-pem @key.pem",
  ],
  async run({ positionals: words, values, fields: given }) {
    const own = Object.fromEntries([...values].map(([name, text]) => [name, readValue(text as string)]));
    const fields = new URLSearchParams();
    for (const [name, text] of given) fields.append(fieldName(name), readValue(text));
    const call = /^(export|import)$/.test(words[0] ?? "") ? callBackup : callResource;
    const result = await call(await accessFrom(own), { words, data: own.data, fields });
    if (result !== undefined) process.stdout.write(`${JSON.stringify(result, null, 2)}\n`);
  },
};
