import { stringify } from "yaml";
import { z } from "zod";
import { clusterErrors } from "../../../shared/errors/cluster.ts";
import { CulvertError, type ErrorBody } from "../../../shared/errors/error.ts";
import type { Command } from "../../config/command.ts";
import { httpUrl, secret, section, text, toggle } from "../../config/fields.ts";
import { fileFlags, invalidArguments } from "../../config/flags.ts";
import { flagsOf, loadConfig } from "../../config/load.ts";
import { askAdmin } from "../../server/admin/client.ts";
import { clientTlsSchema } from "../../server/config/sections.ts";
import { clientTlsOptions } from "../../server/listen/tls.ts";

const schema = z.strictObject({
  server: section({
    url: httpUrl("A relay's admin port.", "http://localhost:8002"),
    token: secret("A JWT, for a relay with admin.auth.", "CULVERT_ADMIN_TOKEN"),
    tls: clientTlsSchema,
  }),
  forward: text("The id of another relay to ask, through this one."),
  status: z
    .enum(["active", "unreachable", "left"])
    .optional()
    .describe("List only relays that are active, unreachable or left."),
  json: toggle("Print JSON in place of YAML."),
});
type Options = z.output<typeof schema>;

async function get({ server, forward }: Options, path: string): Promise<unknown> {
  const url = new URL(`${server.url.replace(/\/+$/, "")}/status/${path}`);
  if (forward) url.searchParams.set("forward", forward);
  const headers = server.token ? { authorization: `Bearer ${server.token.trim()}` } : {};
  const { status, type, body } = await askAdmin(
    url,
    headers,
    clientTlsOptions("server", { cert: "", key: "", client_cas: "", client: server.tls }),
  );
  const reply = type.startsWith("application/json") ? JSON.parse(body.toString()) : undefined;
  if (status === 200 && reply !== undefined) return reply;
  if (reply?.code && reply.help) throw CulvertError.fromJSON(reply as ErrorBody);
  throw new CulvertError(
    clusterErrors.ADMIN_UNREACHABLE,
    `${url.origin} answered ${status}, with no status data`,
  );
}

async function nodes(options: Options, view: string): Promise<object[]> {
  const all = (await get(options, `${view}/nodes`)) as { id: string; status?: string }[];
  const wanted = all.filter(({ status }) => !options.status || !status || status === options.status);
  return wanted.sort((a, b) => (a.id < b.id ? -1 : 1));
}

async function report(options: Options, words: string[]): Promise<unknown> {
  const [view = "", what, id] = words;
  const endpoints = (): Promise<unknown> => get(options, "upstream/endpoints");
  if (words.length === 0) return { nodes: await nodes(options, "cluster"), endpoints: await endpoints() };
  if (words.join(" ") === "upstream endpoints") return endpoints();
  if (view === "cluster" || view === "gossip") {
    if (what === "nodes" && words.length === 2) return { nodes: await nodes(options, view) };
    if (what === "node" && id && words.length === 3)
      return get(options, `${view}/nodes/${encodeURIComponent(id)}`);
  }
  throw invalidArguments(
    "expected upstream endpoints, cluster nodes, cluster node ID, gossip nodes or gossip node ID",
  );
}

export const command: Command = {
  forms: ["[WHAT...]"],
  about: `Show what a relay knows. With no WHAT: the cluster's relays and this relay's endpoints.

  upstream endpoints   this relay's endpoints, with the number of upstreams of each
  cluster nodes        every known relay
  cluster node ID      one relay and its endpoints; ID may be "local"
  gossip nodes         how far gossip has got with each relay
  gossip node ID       the keys that one relay publishes`,
  flags: { Options: flagsOf(schema).filter((flag) => !fileFlags.includes(flag)) },
  examples: ["cluster nodes --server.url http://localhost:8002"],
  async run(parsed) {
    const options = loadConfig(schema, parsed);
    const result = await report(options, parsed.positionals);
    process.stdout.write(
      options.json ? `${JSON.stringify(result, null, 2)}\n` : stringify(result, { indentSeq: false }),
    );
  },
};
