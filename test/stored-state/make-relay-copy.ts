// Saves a relay's copy as a fixture: npm run build && npx tsx test/stored-state/make-relay-copy.ts NAME
import { copyFileSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { deploy, domain } from "../front-door/deployment.ts";
import { cleanUp, root } from "../harness/process.ts";
import { until } from "../harness/wait.ts";
import { allowOnly, make } from "../ports/clients.ts";

const folder = join(root, "test/fixtures/relay-copy", process.argv[2]);
// Fails if it exists: a fixture never changes.
mkdirSync(folder);
const site = await deploy();
const { token } = await make(site.edge, "/credentials", { acl: ["bind:office"] });
const { id } = await make(site.edge, "/endpoint_configurations", {
  type: "http",
  ip_policy: await allowOnly(site.edge, "127.0.0.0/8"),
  webhook_validation: { provider: "gitlab", secret: "fixture-webhook-secret" },
});
await make(site.edge, "/reserved_domains", {
  domain: `office.${domain}`,
  http_endpoint_configuration_id: id,
});
const saved = join(site.folders[1], "fresh");
const relay = await site.startRelay(1, ["--edge.copy-folder", saved]);
const name = await until(() => readdirSync(saved).find((one) => /^edge-copy-\w+$/.test(one)));
await relay.stop();
copyFileSync(join(saved, name), join(folder, "edge-copy"));
writeFileSync(join(folder, "facts.json"), `${JSON.stringify({ token }, undefined, 2)}\n`);
await site.stop();
cleanUp();
