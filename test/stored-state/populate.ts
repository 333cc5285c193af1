import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import ssh2 from "ssh2";
import { makeAuthority } from "../harness/certificates.ts";
import { request, startService } from "../harness/http.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { listOf, packObjects, stateFolder } from "./fixture.ts";

const lists = [
  ...["api_keys", "credentials", "ssh_credentials", "reserved_domains", "reserved_addrs", "abuse_reports"],
  ...["endpoint_configurations", "ip_policies", "ip_policy_rules", "ip_restrictions", "ip_whitelist"],
  ...[
    "tls_certificates",
    "certificate_authorities",
    "event_destinations",
    "event_subscriptions",
    "app/users",
  ],
];

const user = {
  id: "usr_0000000000000000000000001",
  provider_name: "github",
  provider_url: "https://github.com",
  provider_user_id: "1",
  username: "example",
  email: "user@example.com",
  name: null,
};

/** Stores one of everything, and resolves to the tokens. */
async function populate(stack) {
  const post = async (path, body) => {
    const reply = await stack.call("POST", `/${path}`, body);
    if (reply.status >= 300) throw new Error(`${path}: ${reply.text}`);
    return reply.json();
  };
  const create = async (path, body) => (await post(path, { description: "fixture ✓", ...body })).id;
  const authority = makeAuthority();
  const leaf = authority.issue("secure.example.com");
  const app = { client_id: "id", client_secret: "fixture-client-secret" };

  const ip_policy_ids = [await create("ip_policies", { metadata: '{"a":1}' })];
  await create("ip_policy_rules", { ip_policy_id: ip_policy_ids[0], cidr: "127.0.0.0/8" });
  await create("ip_policy_rules", { ip_policy_id: ip_policy_ids[0], cidr: "2001:db8::/32", action: "deny" });
  await create("ip_restrictions", { type: "agent", enforced: true, ip_policy_ids });
  await create("ip_whitelist", { ip_net: "127.0.0.1" });
  await create("reserved_domains", {
    domain: "hooks",
    http_endpoint_configuration_id: await create("endpoint_configurations", {
      type: "http",
      ip_policy: { ip_policy_ids },
      webhook_validation: { provider: "gitlab", secret: "fixture-webhook-secret" },
      request_headers: { add: { "X-Fixture": "in" }, remove: ["Cookie"] },
      response_headers: { add: { "X-Fixture": "out" } },
      circuit_breaker: { error_threshold_percentage: 0.5 },
      compression: {},
      basic_auth: { enabled: false, realm: "Fixture" },
      oidc: { enabled: false, issuer: "https://id.example.com", ...app },
    }),
  });
  await create("reserved_domains", {
    domain: "secure.example.com",
    certificate_id: await create("tls_certificates", {
      certificate_pem: leaf.cert,
      private_key_pem: leaf.key,
    }),
    https_endpoint_configuration_id: await create("endpoint_configurations", {
      type: "https",
      https: { min_tls_version: "1.3" },
      oauth: { provider: { github: { ...app, organizations: ["example"] } } },
      mutual_tls: {
        client_cas: authority.cert,
        certificate_authority_ids: [await create("certificate_authorities", { ca_pem: authority.cert })],
      },
    }),
  });
  await create("reserved_addrs", {
    endpoint_configuration_id: await create("endpoint_configurations", {
      type: "tcp",
      ip_policy: { ip_policy_ids },
    }),
  });
  await create("abuse_reports", { urls: ["http://blocked.localhost/"] });
  await create("ssh_credentials", {
    public_key: ssh2.utils.generateKeyPairSync("ecdsa", { bits: 256 }).public,
  });
  const target = { http: { url: "https://events.invalid/", secret: "fixture-signing-secret" } };
  const destination = await create("event_destinations", { target });
  // The filter matches nothing, so that opening the fixture sends nothing anywhere.
  const sources = [{ type: "http_request_complete.v0", filter: "ev.conn.server_port == 1" }];
  await create("event_subscriptions", { sources, destination_ids: [destination] });
  await stack.call("GET", `/event_destinations/${destination}/delivery`);

  const row = { ...user, created_ms: Date.now(), active_ms: Date.now(), login_ms: Date.now() };
  const sign_ins = [{ format: 1, table: "users", row }];
  await post("import", { format: "culvert-backup", version: 1, records: [], sign_ins });
  const revoked = await post("credentials", {});
  await stack.call("DELETE", `/credentials/${revoked.id}`);
  return {
    revokedToken: revoked.token,
    apiKey: (await post("api_keys", {})).token,
    authtoken: (await post("credentials", { acl: ["bind:hooks"] })).token,
  };
}

/** Writes a fixture of this build's stored formats into `folder`. */
export async function makeFixture(folder) {
  const [stack, service] = await Promise.all([startStack({ state: stateFolder() }), startService()]);
  try {
    const tokens = await populate(stack);
    await stack.agent("hooks", service.port, [], { token: tokens.authtoken });
    const headers = { "x-gitlab-token": "fixture-webhook-secret" };
    await until(async () => (await request(stack.url("hooks"), { method: "POST", headers })).status === 200);
    const held = await Promise.all(lists.map(async (path) => [path, await listOf(stack, path)]));
    mkdirSync(folder, { recursive: true });
    writeFileSync(
      join(folder, "facts.json"),
      JSON.stringify({ ...tokens, lists: Object.fromEntries(held) }, null, 1),
    );
    writeFileSync(join(folder, "backup.json"), (await stack.call("GET", "/export")).text);
    process.kill(stack.edgePid, "SIGKILL");
    await stack.dev.exited;
    packObjects(stack.state, folder);
  } finally {
    service.close();
    await stack.stop();
  }
}
