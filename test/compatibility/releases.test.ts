import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { request } from "../harness/http.ts";
import { root, runCulvert, tempFolder } from "../harness/process.ts";
import { openTunnel } from "../relay/scripted-agent.ts";
import { errorCodes, manifest, releasesFolder, sdk, sentPolicy, startRig, variables } from "./rig.ts";

let rig;
beforeAll(async () => {
  rig = await startRig();
});
afterAll(() => rig?.stop());

const lost = (then, today) => then.filter((name) => !today.includes(name));
/** In an empty folder and with no PATH, so that a command that should have been refused can change nothing. */
const culvert = (args, env = {}) => runCulvert(args, { cwd: tempFolder(), env: { PATH: "", ...env } });

/**
 * Every flag on one line. A switch refuses `=VALUE`. A flag that wrongly takes a value swallows the next word, so
 * each switch comes before a flag whose value, left alone, would be an unknown flag.
 */
function argumentsFor(flags) {
  const split = flags.map((flag) => flag.split(" "));
  const valued = split.filter(([, placeholder]) => placeholder);
  const [carrier] = valued.find(([, placeholder]) => /FILE|folder|TEXT/.test(placeholder)) ?? [];
  const switches = split.filter(([, placeholder]) => !placeholder);
  return [
    ...valued.map(([name, placeholder]) => `${name}=${/duration|time/i.test(placeholder) ? "2s" : "2"}`),
    ...switches.flatMap(([name]) => (carrier ? [name, carrier, "--swallowed"] : [name])),
  ];
}

/** A parser names the first flag that it does not know. If that is the last one, it has taken all the others. */
async function takes(run, words, flags) {
  const { output } = await run([...words.split(" "), ...argumentsFor(flags), "--never-a-flag"]);
  return /unknown (flag|option) \W*never-a-flag/.test(output) || output;
}

async function isServed(route) {
  const [method, path] = route.replaceAll(/\{\w+\}/g, "absent").split(" ");
  const { headers } = await rig.call(method, path, /^P/.test(method) ? { "never-a-field": 1 } : undefined);
  return !/^ERR_CULVERT_(NOT_FOUND|API_METHOD|API_UNSUPPORTED|API_UNAUTHORIZED|INTERNAL)$/.test(
    headers["culvert-error-code"],
  );
}

function typeCheck(path) {
  const node = (...args) => spawnSync(process.execPath, args, { cwd: root, encoding: "utf8" });
  if (!existsSync(join(root, manifest.exports["."].types))) node("scripts/types.mjs");
  const flags = "--noEmit --strict --skipLibCheck --module nodenext --types node".split(" ");
  const { status, stdout } = node("node_modules/typescript/bin/tsc", ...flags, path);
  return { status, stdout };
}

describe.concurrent.each(readdirSync(releasesFolder))(
  "what release %s offered is still accepted",
  (release) => {
    const path = (name) => join(releasesFolder, release, name);
    const read = (name) => JSON.parse(readFileSync(path(`${name}.json`), "utf8"));
    const [commands, names, routes, words] = ["commands", "names", "routes", "inputs/words"].map(read);

    test.each(Object.entries(commands.culvert))("culvert %s, with every flag", async (command, flags) => {
      expect(await takes(culvert, command, flags)).toBe(true);
      if (!command.includes(" ")) return;
      // Flags may come before a subcommand, so an unknown one is refused before the subcommand is looked at.
      const help = await culvert([...command.split(" "), ...argumentsFor(flags), "--help"]);
      expect([help.code, help.output]).toEqual([
        0,
        expect.stringMatching(`Usage: .*${command.split(" ").at(-1)} `),
      ]);
    });

    test.each(["http", "tcp", "tls"])("ssh ... %s, with every flag", async (protocol) => {
      expect(await takes(rig.ssh, protocol, commands.ssh)).toBe(true);
    });

    test.each(words.lines)("culvert %s", async (line) => {
      const values = {
        API_URL: rig.apiUrl,
        API_KEY: rig.apiKey,
        ADMIN: rig.admin.relay,
        FILE: path("inputs/agent.yaml"),
      };
      const args = line.split(" ").map((word) => values[word] ?? word);
      const { code, output } = await culvert(args, {
        CULVERT_API_URL: rig.apiUrl,
        CULVERT_API_KEY: rig.apiKey,
      });
      expect(code, output).toBe(0);
    });

    test.each(["relay", "agent", "forward"])("every key of the %s's file", async (kind) => {
      const { code, output } = await culvert([
        "config",
        "check",
        "--kind",
        kind,
        path(`inputs/${kind}.yaml`),
      ]);
      expect(code, output).toBe(0);
    });

    test("variables, error codes, events, metrics and the SDK's exports", async () => {
      const today = {
        variables: variables(),
        errors: errorCodes(),
        events: await rig.events(),
        metrics: await rig.metrics(),
        exports: Object.keys(sdk),
      };
      for (const [kind, then] of Object.entries(names))
        expect.soft(lost(then, today[kind]), kind).toEqual([]);
    });

    test("the API's routes and fields, with no field newly required", async () => {
      const today = await rig.routes();
      expect(lost(Object.keys(routes), Object.keys(today))).toEqual([]);
      for (const [route, { fields, required }] of Object.entries(routes)) {
        expect(lost(fields, today[route].fields), route).toEqual([]);
        expect(lost(today[route].required, required), route).toEqual([]);
        expect(await isServed(route), route).toBe(true);
      }
    });

    test.each(Object.entries(words.admin))("the %s's admin routes", async (program, paths) => {
      for (const each of paths) expect((await request(rig.admin[program] + each)).status, each).toBe(200);
    });

    test("a program that uses every method and option of the SDK", () => {
      expect(typeCheck(path("inputs/sdk.mts"))).toEqual({ status: 0, stdout: "" });
    });

    test.each(Object.entries(read("inputs/policies")))(
      "the policy %s, in the same form and with the same id",
      async (endpoint, policy) => {
        const { id, sent } = read("policies")[endpoint];
        expect(await sentPolicy(policy)).toEqual(sent);
        const served = await rig.serve(endpoint, policy);
        expect(served.id).toBe(id);
        // An agent of that release joins ours under the same name, which a relay allows only for the same policy.
        const options = { hello: { policy: sent }, headers: { authorization: `Bearer ${rig.token}` } };
        (await openTunnel(rig.linked, endpoint, () => {}, options)).tunnel.destroy();
        await served.tunnel.close(0);
        expect(await served.tunnel.closed).toBeUndefined();
      },
    );
  },
);

describe.concurrent("the checks can fail", () => {
  test.each([
    ["a flag that is gone", ["--gone VALUE", "--config.path FILE"], ["--gone VALUE", "--state <folder>"]],
    ["a switch that took a value", ["--config.expand-env VALUE"], ["--json VALUE"]],
    [
      "a flag with a value that was a switch",
      ["--cluster.node-id", "--config.path FILE"],
      ["--state", "--state <folder>"],
    ],
  ])("on %s", async (_, relayFlags, devFlags) => {
    expect(await takes(culvert, "relay", relayFlags)).not.toBe(true);
    expect(await takes(culvert, "dev", devFlags)).not.toBe(true);
  });

  test("on a route or a method that is gone", async () => {
    expect([await isServed("GET /gone"), await isServed("PUT /credentials")]).toEqual([false, false]);
  });

  test("on a key that is gone", async () => {
    const file = join(tempFolder(), "agent.yaml");
    writeFileSync(file, "tunnels: {app: {addr: 80, rate_limit: {capacity: 1, gone: 1}}}");
    expect((await culvert(["config", "check", "--kind", "agent", file])).code).toBe(1);
  });
});
