// Saves what this release offers as a fixture: npm run build && npx tsx test/compatibility/make.ts
// Its folder must hold the written part already. Copy inputs/ from the last release's, and add what is new.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { runCulvert } from "../harness/process.ts";
import { errorCodes, manifest, releasesFolder, sdk, sentPolicy, startRig, variables } from "./rig.ts";

const folder = join(releasesFolder, manifest.version);
if (existsSync(join(folder, "commands.json"))) throw new Error(`${folder} is complete, and never changes`);
const input = (name) => JSON.parse(readFileSync(join(folder, "inputs", `${name}.json`), "utf8"));
const save = (name, value) =>
  writeFileSync(join(folder, `${name}.json`), `${JSON.stringify(value, null, 1)}\n`);

/** Each flag of a help text, as `--name` or `--name PLACEHOLDER`. */
function flagsIn(help) {
  return help.match(/(?<=^ {2})--[\w.-]+( \S+)?/gm) ?? [];
}

const rig = await startRig();
const { commands } = input("words");
const flags = {};
for (const words of commands)
  flags[words] = flagsIn((await runCulvert([...words.split(" "), "--help"])).stdout);
const policies = {};
for (const [endpoint, policy] of Object.entries(input("policies"))) {
  const { tunnel, id } = await rig.serve(endpoint, policy);
  await tunnel.close(0);
  policies[endpoint] = { id, sent: await sentPolicy(policy) };
}
save("policies", policies);
save("routes", await rig.routes());
save("names", {
  variables: variables(),
  errors: errorCodes(),
  events: await rig.events(),
  metrics: await rig.metrics(),
  exports: Object.keys(sdk),
});
save("commands", { culvert: flags, ssh: flagsIn((await rig.ssh(["help"])).output) });
await rig.stop();
