// Saves this release's stored formats as a fixture: npm run build && npx tsx test/stored-state/make.ts [NAME]
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "../harness/process.ts";
import { fixturesFolder } from "./fixture.ts";
import { makeFixture } from "./populate.ts";

const { version } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const folder = join(fixturesFolder, process.argv[2] ?? version);
if (existsSync(folder)) throw new Error(`${folder} exists, and a release's fixture never changes`);
await makeFixture(folder);
console.log(folder);
