import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { callEdge } from "../../relay/server/link/calls.ts";
import { hashToken } from "../../worker/store/secrets.ts";
import { request, startService } from "../harness/http.ts";
import { root, runCulvert, tempFolder } from "../harness/process.ts";
import { startStack } from "../harness/stack.ts";
import { startWorkerd } from "../harness/workerd.ts";
import { apiAt, doctorFindings, startEdge, variables } from "./edge.ts";
import { fixturesFolder, secrets, stateFolder, unpackObjects } from "./fixture.ts";

const otherKey = "another-key-for-test-fixtures-only";
const other = { CULVERT_STORAGE_KEY: otherKey };
const code = "ERR_CULVERT_WRONG_STORAGE_KEY";
const refused = /^ended \(1\).*\nculvert: CULVERT_STORAGE_KEY is not the key.*WRONG_STORAGE_KEY\)\n.*\n$/;
const firstRelease = join(fixturesFolder, "0.1.0");
/* Release 0.1.0, which takes any key, wrote these. In the first, each key has sealed one endpoint's secret. */
const twoKeys = join(root, "test/fixtures/unmarked-state/two-keys");
const signInsOnly = join(root, "test/fixtures/unmarked-state/sign-ins-only");

/** Those of `texts` that the Store's files hold. workerd writes to every database as it opens it, so bytes differ. */
function stored(state, texts) {
  const folder = join(state, "objects/Store");
  const bytes = Buffer.concat(readdirSync(folder).map((name) => readFileSync(join(folder, name))));
  return texts.filter((text) => bytes.includes(text));
}

/** Starts a stack, and sees that both secrets of `twoKeys` guard their endpoints. */
async function expectBothSecrets(state) {
  const [stack, service] = await Promise.all([startStack({ state }), startService()]);
  onTestFinished(() => Promise.all([stack.stop(), service.close()]));
  for (const name of ["first", "second"]) {
    await stack.agent(name, service.port);
    const hook = (token) =>
      request(stack.url(name), { method: "POST", headers: { "x-gitlab-token": token } });
    expect([(await hook("wrong")).status, (await hook(`secret-of-${name}`)).status]).toEqual([403, 200]);
  }
  expect((await stack.call("GET", "/export")).status).toBe(200);
}

describe("a wrong storage key", () => {
  test("stops `culvert edge` and `culvert dev`, even with no secret stored yet", async () => {
    const state = tempFolder();
    await (await startEdge(state)).stop();
    await expect(startEdge(state, other)).rejects.toThrow(refused);
    const unrelated = { CULVERT_STORAGE_PREVIOUS_KEY: "p".repeat(32), CULVERT_STORAGE_FORCE_KEY: "true" };
    await expect(startEdge(state, { ...other, ...unrelated })).rejects.toThrow(refused);
    const dev = await runCulvert(["dev", "--port", "0", "--json", "--state", stateFolder(otherKey, state)]);
    expect(dev).toMatchObject({ code: 1, stdout: "", stderr: expect.stringContaining(code) });
    expect((await (await startEdge(state)).call("GET", "/credentials")).status).toBe(200);
  });

  test.each([
    ["resources", firstRelease],
    ["sign-ins", signInsOnly],
  ])("is known by the %s of state with no mark, and nothing is written", async (_, fixture) => {
    const state = unpackObjects(fixture);
    const traces = ["storage_key_mark", "CREATE TABLE tombstones", hashToken("a".repeat(32))];
    await expect(startEdge(state, { ...other, CULVERT_API_KEY: "a".repeat(32) })).rejects.toThrow(refused);
    expect(stored(state, traces)).toEqual([]);
    await startEdge(state, { CULVERT_API_KEY: "a".repeat(32) });
    expect(stored(state, traces)).toEqual(traces);
  });

  test("on Cloudflare, is named to the API, relays and doctor until an import brings the old one", async () => {
    const script = readFileSync(join(root, "dist/worker.js"));
    const objects = join(unpackObjects(firstRelease), "objects");
    const worker = await startWorkerd(script, { ...variables, ...other }, objects);
    onTestFinished(worker.stop);
    const { call, cli } = apiAt(worker.url);
    const replies = await Promise.all([
      call("POST", "/event_destinations", {
        target: { http: { url: "https://events.invalid/", secret: "s".repeat(32) } },
      }),
      call("GET", "/export"),
      call("DELETE", "/app/users/usr_0000000000000000000000001"),
      request(`${worker.url}/_culvert/api/credentials`, { headers: { authorization: "Bearer unknown" } }),
    ]);
    for (const { status, text } of replies)
      expect([status, text]).toEqual([503, expect.stringContaining(code)]);
    expect(replies.at(-1).text).not.toContain("ec_");
    expect((await request(worker.url, { headers: { host: "hooks.localhost" } })).status).toBe(503);
    const linking = callEdge({ url: worker.url, secret: secrets.edgeSecret }, "settings");
    await expect(linking).rejects.toThrow("CULVERT_STORAGE_KEY");
    expect(await doctorFindings(worker.url, other)).toMatchObject([
      { level: "fail", check: "secrets", text: expect.stringContaining("CULVERT_STORAGE_KEY") },
    ]);

    const restore = (key) =>
      cli(["import", join(firstRelease, "backup.json")], { CULVERT_BACKUP_STORAGE_KEY: key });
    for (const key of ["", "p".repeat(32)]) expect((await restore(key)).stderr).toContain(code);
    expect(await restore(secrets.storageKey)).toMatchObject({ code: 0, stderr: "" });
    expect((await call("GET", "/export")).status).toBe(200);
  });
});

describe("state with secrets under two keys", () => {
  test("is refused under either, is made whole given both, and can change its key again", async () => {
    const state = unpackObjects(twoKeys);
    for (const env of [{}, other])
      await expect(startEdge(state, env)).rejects.toThrow(/1 of the 2 .* ec_\w+/);
    await (await startEdge(state, { CULVERT_STORAGE_PREVIOUS_KEY: otherKey })).stop();
    const newKey = "n".repeat(32);
    const change = { CULVERT_STORAGE_KEY: newKey, CULVERT_STORAGE_PREVIOUS_KEY: secrets.storageKey };
    await (await startEdge(state, change)).stop();
    await expect(startEdge(state)).rejects.toThrow(refused);
    await expectBothSecrets(stateFolder(newKey, state));
  });

  test("has a backup that imports, given the other key", async () => {
    const state = stateFolder();
    const { cli, stop } = await startEdge(state);
    const env = { CULVERT_BACKUP_STORAGE_KEY: otherKey };
    expect(await cli(["import", join(twoKeys, "backup.json")], env)).toMatchObject({ code: 0 });
    await stop();
    await expectBothSecrets(state);
  });

  test("runs on one key if forced, and exports nothing until the other is found", async () => {
    const state = unpackObjects(twoKeys);
    const { cli, stop } = await startEdge(state, { CULVERT_STORAGE_FORCE_KEY: secrets.storageKey });
    const [earlier, fresh] = [join(tempFolder(), "backup.json"), join(tempFolder(), "backup.json")];
    writeFileSync(earlier, "an earlier backup");
    for (const file of [earlier, fresh, "-"]) {
      const stderr = expect.stringMatching(
        /endpoint_configurations ec_\w+ cannot be opened.*UNRESTORABLE_EXPORT/,
      );
      expect(await cli(["export", file])).toMatchObject({ code: 1, stdout: "", stderr });
    }
    expect([readFileSync(earlier, "utf8"), existsSync(fresh)]).toEqual(["an earlier backup", false]);
    await stop();
    await (await startEdge(state, { CULVERT_STORAGE_PREVIOUS_KEY: otherKey })).stop();
    await expectBothSecrets(state);
  });

  test("exports once the secret whose key is lost has been deleted", async () => {
    const { call } = await startEdge(unpackObjects(twoKeys), {
      CULVERT_STORAGE_FORCE_KEY: secrets.storageKey,
    });
    const { reserved_domains } = (await call("GET", "/reserved_domains")).json();
    const [lost] = /ec_\w+/.exec((await call("GET", "/export")).json().msg);
    const domain = reserved_domains.find((one) => one.http_endpoint_configuration.id === lost);
    await call("DELETE", `/reserved_domains/${domain.id}`);
    await call("DELETE", `/endpoint_configurations/${lost}`);
    expect((await call("GET", "/export")).status).toBe(200);
  });
});
