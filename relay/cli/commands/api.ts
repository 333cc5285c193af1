import { invalidArguments } from "../../config/flags.ts";
import { accessFrom } from "../api-client/access.ts";
import { type ApiArguments, parseApiArguments } from "../api-client/arguments.ts";
import { exportBackup, importBackup } from "../api-client/backup.ts";
import { type ApiAccess, askApi, listAll } from "../api-client/client.ts";

const usage = `Usage: culvert api RESOURCE list|get|create|update|delete [ID] [PART] [--FIELD VALUE ...]
       culvert api tunnel_sessions stop|restart|update ID
       culvert api export [FILE]
       culvert api import FILE

Call the management API, and print its answer as JSON.

Resources:
  api_keys  credentials  ssh_credentials  reserved_domains  reserved_addrs  endpoint_configurations
  ip_policies  ip_policy_rules  ip_restrictions  ip_whitelist  tls_certificates  certificate_authorities
  abuse_reports  tunnels  tunnel_sessions  endpoints  app_users  app_sessions
  event_subscriptions  event_destinations  inspector

PART is what lies under a resource, such as a module of an endpoint configuration.

Options:
  --api-url URL    the API's root (or CULVERT_API_URL, or api_url in the config file)
  --api-key KEY    an API key (or CULVERT_API_KEY, or api_key in the config file)
  --config FILE    the config file, if not the default one
  --FIELD VALUE    a field of the request. Repeat it for a list, nest it with dots, read it with @FILE
  --data JSON      the whole request in place of fields; also @FILE
  --limit N        list only the newest N

Example:
  culvert api credentials create --description laptop --acl bind:app
  culvert api endpoint_configurations create --type https --oauth.provider.github.organizations acme
  culvert api tls_certificates create --certificate-pem @cert.pem --private-key-pem @key.pem
`;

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

function bodyOf({ options: { data }, fields }: ApiArguments): unknown {
  if (data === undefined) return fields;
  if (fields.size > 0) throw invalidArguments("give either --data or fields, not both");
  try {
    return JSON.parse(data);
  } catch {
    throw invalidArguments("--data is not valid JSON");
  }
}

async function callResource(access: ApiAccess, parsed: ApiArguments): Promise<unknown> {
  const { words, fields, options } = parsed;
  const [method, path] = requestLine(words);
  if (words[1] === "list") return listAll(access, path, fields);
  const sendsBody = method !== "GET" && method !== "DELETE";
  if (!sendsBody && (fields.size > 0 || options.data)) throw invalidArguments(`${words[1]} takes no fields`);
  const reply = await askApi(access, method, path, sendsBody ? bodyOf(parsed) : undefined);
  return reply === "" ? undefined : JSON.parse(reply);
}

async function callBackup(access: ApiAccess, { words, fields }: ApiArguments): Promise<unknown> {
  const [verb, file, extra] = words;
  if (extra !== undefined || fields.size > 0) throw invalidArguments(`${verb} takes only a FILE`);
  if (verb === "export") return exportBackup(access, file);
  if (file === undefined) throw invalidArguments("import needs a FILE, or - for standard input");
  return importBackup(access, file);
}

export async function run(args: string[]): Promise<void> {
  if (args.length === 0 || args.includes("--help") || args.includes("-h")) {
    process.stdout.write(usage);
    return;
  }
  const parsed = parseApiArguments(args);
  const call = /^(export|import)$/.test(parsed.words[0] ?? "") ? callBackup : callResource;
  const result = await call(await accessFrom(parsed.options), parsed);
  if (result !== undefined) process.stdout.write(`${JSON.stringify(result, null, 2)}\n`);
}
