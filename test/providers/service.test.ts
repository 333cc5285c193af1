import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { launchd } from "../../relay/agent/system-service/launchd.ts";
import { systemd } from "../../relay/agent/system-service/systemd.ts";
import { scheduledTask } from "../../relay/agent/system-service/windows.ts";
import { runCulvert, tempFolder } from "../harness/process.ts";

const verifier = ["/usr/bin", "/bin"].map((folder) => `${folder}/systemd-analyze`).find(existsSync);
const awkward = `my "odd" 100%h% $HOME 'x' <&> \\`;
let home;

/** PATH holds only stand-ins, which note their arguments and fail on the word in the file `fail`. */
beforeEach(() => {
  home = tempFolder();
  const script = `#!/bin/sh
echo "$*" >> '${home}/calls'
[ "$4" = /XML ] && /bin/cp "$5" '${home}/task.xml'
read -r word < '${home}/fail'
case " $* " in *" $word "*) echo "it was refused" >&2; exit 1;; esac
`;
  for (const tool of ["systemctl", "launchctl", "schtasks"])
    writeFileSync(join(home, tool), script, { mode: 0o755 });
  writeFileSync(join(home, "calls"), "");
  failOn("nothing");
  vi.stubEnv("PATH", home);
});
afterEach(() => vi.unstubAllEnvs());

const failOn = (word) => writeFileSync(join(home, "fail"), `${word}\n`);
const calls = () => readFileSync(join(home, "calls"), "utf8").split("\n").filter(Boolean);
const service = (...args) =>
  runCulvert(["service", ...args, "--user"], { cwd: home, env: { XDG_CONFIG_HOME: home, HOME: home } });
const unescapeXml = (text) => text.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));

function definition(name = awkward) {
  const folder = join(home, name);
  mkdirSync(folder);
  const script = join(folder, "show.mjs");
  writeFileSync(script, "console.log(JSON.stringify([process.cwd(), ...process.argv.slice(2)]))");
  return {
    node: process.execPath,
    script,
    config: join(folder, "c.yml"),
    folder,
    stopSeconds: 70,
    hasOwnLog: false,
  };
}

test.runIf(process.platform === "linux")(
  "checks the config, then installs, runs and removes a user's unit",
  async () => {
    const unit = join(home, "systemd/user/culvert.service");
    writeFileSync(join(home, "c.yml"), "tunnels:\n  web: {addr: 80, basic_auth: nope}\n");
    expect(await service("install", "-config", "c.yml")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("c.yml:2"),
    });
    expect([existsSync(unit), calls()]).toEqual([false, []]);

    writeFileSync(join(home, "c.yml"), "authtoken: s3cret\ngrace_period: 5m\nfiles_dirs: tunnels.d\n");
    const installed = await service("install", "--config", "c.yml");
    expect(installed).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("tunnels.d: no such folder"),
    });
    const text = readFileSync(unit, "utf8");
    expect(text).toContain(`start --all --config ${home}/c.yml\n`);
    expect(text).toContain("TimeoutStopSec=310\n");
    expect(text).not.toContain("s3cret");
    expect((await service("restart")).code).toBe(0);
    expect((await service("uninstall")).code).toBe(0);
    expect(existsSync(unit)).toBe(false);
    const expected = ["daemon-reload", "enable UNIT", "restart UNIT", "disable --now UNIT", "daemon-reload"];
    expect(calls()).toEqual(expected.map((call) => `--user ${call.replace("UNIT", "culvert.service")}`));
  },
);

test("systemd: a failed install leaves nothing, and a unit made by hand is not touched", () => {
  const [manager, unit, given] = [systemd(false, home), join(home, "culvert.service"), definition()];
  failOn("enable");
  expect(() => manager.install(given)).toThrow("systemctl enable culvert.service: it was refused");
  expect(() => manager.start()).toThrow("not installed");
  failOn("nothing");
  manager.install(given);
  manager.start();
  manager.stop();
  expect(calls().slice(-2)).toEqual(["start culvert.service", "stop culvert.service"]);
  writeFileSync(unit, "[Service]\n");
  expect(() => manager.install(given)).toThrow("was not written by");
  expect(() => manager.uninstall()).toThrow("was not written by");
  expect(readFileSync(unit, "utf8")).toBe("[Service]\n");
});

test.runIf(verifier).each([
  [false, awkward],
  [true, "a 100%h folder"],
])("systemd-analyze accepts the unit (user: %s) and reads back its paths", (user, name) => {
  const given = definition(name);
  const node = join(given.folder, "node");
  symlinkSync(process.execPath, node);
  systemd(user, home).install({ ...given, node, runAs: user ? undefined : "daemon" });
  const verify = (env) =>
    spawnSync(verifier, ["verify", "--man=no", join(home, "culvert.service")], { encoding: "utf8", env });
  expect(verify({})).toMatchObject({ status: 0, stderr: "" });
  const dump = verify({ SYSTEMD_LOG_LEVEL: "debug" }).stdout;
  expect(dump).toContain(`WorkingDirectory: ${given.folder}\n`);
  // The dump quotes as a shell does, and $$ becomes $ only when the command runs.
  const shown = given.config.replaceAll("$", "$$$$").replace(/["\\$]/g, "\\$&");
  expect(dump).toContain(`start --all --config "${shown}"`);
});

test("launchd: the job is loaded to start and unloaded to stop, and its paths stay text", () => {
  const [manager, given] = [launchd(false, home), definition()];
  const path = join(home, "LaunchDaemons/culvert.agent.plist");
  manager.install(given);
  const array = /<array>(.*)<\/array>/.exec(readFileSync(path, "utf8"))[1];
  const words = [...array.matchAll(/<string>([^<>]*)<\/string>/g)].map(([, text]) => unescapeXml(text));
  expect(words).toEqual([given.node, given.script, "start", "--all", "--config", given.config]);
  failOn("print");
  manager.stop();
  manager.start();
  failOn("nothing");
  manager.restart();
  manager.uninstall();
  expect(calls().filter((call) => !call.startsWith("print"))).toEqual([
    `bootstrap system ${path}`,
    "kickstart -k system/culvert.agent",
    "bootout system/culvert.agent",
  ]);
  expect(existsSync(path)).toBe(false);
});

test.each(["a folder & 'more'", "100% of %PATH%"])(
  "Windows: the task's command reaches the agent from %s",
  (name) => {
    const [manager, given] = [scheduledTask(), { ...definition(name), hasOwnLog: true }];
    manager.install(given);
    const xml = readFileSync(join(home, "task.xml"), "utf16le");
    expect(xml).toMatch(/^\uFEFF<\?xml[^%]*$/);
    const element = (tag) => unescapeXml(new RegExp(`<${tag}>([^<]*)<`).exec(xml)?.[1] ?? "");
    const words = [...element("Arguments").matchAll(/"((?:\\.|[^"\\])*)"/g)].map(([, word]) =>
      word.replaceAll('\\"', '"'),
    );
    const shown = execFileSync(process.execPath, words, { cwd: element("WorkingDirectory") || home });
    expect(JSON.parse(shown)).toEqual([given.folder, "start", "--all", "--config", given.config]);
    failOn("/End");
    manager.restart();
    manager.uninstall();
    const verbs = calls()
      .slice(1)
      .map((call) => call.replace(" /TN Culvert", ""));
    expect(verbs.join(", ")).toBe(
      "/Change /DISABLE, /End, /Change /ENABLE, /Run, /Change /DISABLE, /End, /Delete /F",
    );
  },
);
