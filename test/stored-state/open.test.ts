import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliDecompressSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { request, startService } from "../harness/http.ts";
import { runCulvert, tempFolder } from "../harness/process.ts";
import { startStack } from "../harness/stack.ts";
import { fixturesFolder, listOf, stateFolder, unpackObjects } from "./fixture.ts";
import { makeFixture } from "./populate.ts";

const released = existsSync(fixturesFolder) ? readdirSync(fixturesFolder) : [];
const thisBuild = tempFolder();
const stacks = [];
let service;

beforeAll(async () => {
  [service] = await Promise.all([startService(), makeFixture(thisBuild)]);
});
afterAll(() => Promise.all([service.close(), ...stacks.map((stack) => stack.stop())]));

async function start(state) {
  const stack = await startStack({ state });
  stacks.push(stack);
  return stack;
}

const factsOf = (fixture) => JSON.parse(readFileSync(join(fixture, "facts.json"), "utf8"));

/** Every resource is there as it was, the tokens are good, and the sealed secret guards its endpoint. */
async function expectRestored(stack, fixture, skipped = []) {
  const { apiKey, authtoken, lists } = factsOf(fixture);
  for (const [path, items] of Object.entries(lists).filter(([path]) => !skipped.includes(path))) {
    const found = await listOf(stack, path);
    const own = items.filter(({ description }) => description !== "CULVERT_API_KEY");
    expect(own.map(({ id }) => found.find((item) => item.id === id))).toMatchObject(own);
  }
  const headers = { authorization: `Bearer ${apiKey}`, "ngrok-version": "2" };
  expect((await request(`${stack.api}/tunnels`, { headers })).status).toBe(200);
  await stack.agent("hooks", service.port, [], { token: authtoken });
  const hook = (token) =>
    request(stack.url("hooks"), { method: "POST", headers: { "x-gitlab-token": token } });
  expect((await hook("wrong")).status).toBe(403);
  expect((await hook("fixture-webhook-secret")).headers["x-fixture"]).toBe("out");
  expect((await request(stack.url("blocked"))).json().code).toBe("ERR_CULVERT_HOST_BLOCKED");
}

function culvertApi(stack, args, env = {}) {
  return runCulvert(["api", ...args, "--api-url", stack.api], {
    env: { CULVERT_API_KEY: stack.apiKey, ...env },
  });
}

const fixtures = [["this build", thisBuild], ...released.map((name) => [name, join(fixturesFolder, name)])];

describe.concurrent.each(fixtures)("state stored by %s", (_name, fixture) => {
  test("opens after kill -9", async () => {
    const stack = await start(unpackObjects(fixture));
    await expectRestored(stack, fixture);
    // Release 0.1.0 kept no record of a deletion.
    const { revokedToken } = factsOf(fixture);
    if (!revokedToken) return;
    await expect(stack.agent("gone", service.port, [], { token: revokedToken })).rejects.toThrow(
      "has been deleted",
    );
  });

  test("imports, twice to no harm, and exports again", async () => {
    const stack = await start(stateFolder());
    for (const _ of [1, 2]) {
      expect(await culvertApi(stack, ["import", join(fixture, "backup.json")])).toMatchObject({
        code: 0,
        stderr: "",
      });
    }
    await expectRestored(stack, fixture);
    const again = join(tempFolder(), "again.json");
    await culvertApi(stack, ["export", again]);
    const idsIn = (path) => JSON.parse(readFileSync(path, "utf8")).records.map(({ id }) => id);
    expect(idsIn(again)).toEqual(expect.arrayContaining(idsIn(join(fixture, "backup.json"))));
  });
});

describe.concurrent("a backup", () => {
  const backupPath = join(thisBuild, "backup.json");

  test("holds no secret in the clear, and nor do the databases", () => {
    const { apiKey, authtoken } = factsOf(thisBuild);
    const files = readdirSync(thisBuild, { recursive: true }).filter((name) => name.endsWith(".br"));
    const databases = files.map((name) => brotliDecompressSync(readFileSync(join(thisBuild, name))));
    const everything = Buffer.concat([readFileSync(backupPath), ...databases]);
    expect(Buffer.concat(databases).includes("secure.example.com")).toBe(true);
    const secrets = [apiKey, authtoken, "for-test-fixtures-only", "PRIVATE KEY"];
    secrets.push(...["client", "webhook", "signing"].map((kind) => `fixture-${kind}-secret`));
    expect(secrets.filter((secret) => everything.includes(secret))).toEqual([]);
  });

  test("is refused whole if damaged or sealed with an unknown key, and resealed given that key", async () => {
    const stack = await start(stateFolder("the-storage-key-of-another-deployment"));
    const env = { CULVERT_BACKUP_STORAGE_KEY: "storage-key-for-test-fixtures-only" };
    const text = readFileSync(backupPath, "utf8");
    const refusal = async (content, given) => {
      const path = join(tempFolder(), "backup.json");
      writeFileSync(path, content);
      return (await culvertApi(stack, ["import", path], given)).stderr;
    };
    const refusals = await Promise.all([
      refusal(text),
      refusal(text.slice(0, -20), env),
      refusal(text.replace('"version":1', '"version":2'), env),
      refusal(text.replace('"acl":["bind:hooks"]', '"acl":7'), env),
      refusal(text.replace(/^\{"kind":"ip_policies".*\n/m, ""), env),
    ]);
    const expected = [/BACKUP_KEY/, /cut short/, /version/, /credentials cr_\w+ is damaged/, /needs ipp_\w+/];
    expect(refusals).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
    expect(await listOf(stack, "event_destinations")).toEqual([]);

    expect(await culvertApi(stack, ["import", backupPath], env)).toMatchObject({ code: 0, stderr: "" });
    await expectRestored(stack, thisBuild, ["app/users"]);
  });
});
