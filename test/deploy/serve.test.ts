import { execFileSync, spawnSync } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { systemdUnit } from "../../relay/agent/system-service/systemd.ts";
import { serveUnit } from "../../relay/cli/serve/install.ts";
import { siteFrom } from "../../relay/cli/serve/site.ts";
import { deployLimits } from "../../shared/limits/deploy.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { freePort, request, startService } from "../harness/http.ts";
import { hasPebble, startPebble } from "../harness/pebble.ts";
import { culvertPath, runCulvert, startCulvert, startProcess, tempFolder } from "../harness/process.ts";
import { until } from "../harness/wait.ts";
import { domain, initSite } from "./site.ts";

const onLinux = process.platform === "linux";
const authority = makeAuthority();
const own = authority.issue(
  "localhost",
  "DNS:localhost,DNS:*.localhost,DNS:culvert-api.localhost,DNS:culvert-doctor.localhost,DNS:app.localhost",
);
const ownFlags = ["--cert", own.certPath, "--key", own.keyPath, "--root-cas", authority.certPath];
const freePorts = ["--port", "0", "--http-port", "0"];
const direct = { NO_PROXY: "*", no_proxy: "*" };

async function serve(args, options) {
  const run = startCulvert(["serve", "--json", ...args], options);
  const [line] = await run.waitFor(/^\{"url".*\n/m);
  return Object.assign(run, JSON.parse(line));
}

/** Runs a line as it was printed. */
function shell(line, env) {
  const script = line.replace("culvert ", `exec "${process.execPath}" "${culvertPath}" `);
  return startProcess("sh", ["-c", script], { env: { XDG_CONFIG_HOME: tempFolder(), ...direct, ...env } });
}

function visit(url, name, ca, { ip = "127.0.0.1", path = "/" } = {}) {
  const { hostname, port } = new URL(url);
  const servername = `${name}.${hostname}`;
  return request(`https://${ip}:${port}${path}`, {
    servername,
    ca,
    headers: { host: `${servername}:${port}` },
  });
}

const callApi = ({ api, apiKey }, path, options) =>
  request(`${api}/${path}`, {
    headers: { authorization: `Bearer ${apiKey}`, "content-type": "application/json", "ngrok-version": "2" },
    ...options,
  });
const childrenOf = (pid) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g)?.map(Number) ?? [];
const below = (pid) => childrenOf(pid).flatMap((child) => [child, ...below(child)]);
const commandOf = (pid) => readFileSync(`/proc/${pid}/cmdline`, "utf8").replaceAll("\0", " ");
const isAlive = (pid) =>
  existsSync(`/proc/${pid}`) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));

describe.runIf(onLinux)("with a certificate of one's own", () => {
  const state = join(tempFolder(), "culvert-serve");
  const env = { XDG_STATE_HOME: join(state, ".."), ...direct };
  let served, service, held;
  const app = (path) => visit(served.url, "app", authority.cert, { path });
  const appServes = () => until(async () => (await app()).status === 200, "the app");
  const samePorts = () => ["--port", new URL(served.url).port, "--http-port", `${served.httpPort}`];

  beforeAll(async () => {
    service = await startService((incoming, response) => {
      if (incoming.url === "/slow") held = response;
      else response.end("hello");
    });
    const variables = {
      ...env,
      CULVERT_API_KEY: "the-key-of-another-deployment",
      CULVERT_TCP_HOST: "raw.example",
    };
    const args = [
      "localhost",
      ...freePorts,
      ...ownFlags,
      "--bind-host",
      "0.0.0.0",
      "--",
      "--proxy.drain-delay",
      "10ms",
    ];
    served = await serve(args, { env: variables, detached: true });
    startCulvert(["http", `${service.port}`, "--domain", "app", "--config", join(state, "culvert.yml")], {
      env: { NODE_EXTRA_CA_CERTS: authority.certPath, ...direct },
    });
    return () => service.close();
  });

  test("what the one line names works at once", async () => {
    expect(served.stdout.trim().split("\n")).toHaveLength(1);
    expect(served.api).toMatch(/^http:\/\/127\.0\.0\.1:/);
    expect(served.apiKey).toMatch(/^[\da-f]{64}$/);
    expect((await callApi(served, "credentials")).json().credentials).toHaveLength(1);
    expect(await appServes()).toBe(true);
    expect(served.stderr).not.toContain(served.apiKey);
    const workerd = below(served.pids.edge).find((pid) => commandOf(pid).includes("workerd"));
    expect(readFileSync(`/proc/${workerd}/environ`, "utf8")).toContain("CULVERT_TCP_HOST=raw.example");
    expect(commandOf(served.pids.relay)).toContain("--proxy.drain-delay 10ms");
  });

  test("a wildcard for localhost is served, for the client to judge", async () => {
    const servername = "culvert-dashboard.localhost";
    const options = { servername, rejectUnauthorized: false, headers: { host: servername } };
    expect((await request(served.url.replace("localhost", "127.0.0.1"), options)).status).toBe(200);
  });

  test("plain HTTP is redirected, whatever it claims, except for a challenge", async () => {
    const plain = (path) =>
      request(`http://127.0.0.1:${served.httpPort}${path}`, {
        headers: { host: "app.localhost", "x-forwarded-proto": "https" },
      });
    const { status, headers } = await plain("/a?b=1");
    expect([status, headers.location]).toEqual([308, `${served.url.replace("//", "//app.")}/a?b=1`]);
    expect((await plain("/.well-known/acme-challenge/of-the-service")).text).toBe("hello");
  });

  test("only the public ports listen beyond loopback, and an agent needs a token", async () => {
    const sockets = below(served.child.pid).flatMap(
      (pid) =>
        spawnSync("ls", ["-l", `/proc/${pid}/fd`], { encoding: "utf8" }).stdout.match(/(?<=socket:\[)\d+/g) ??
        [],
    );
    const open = ["tcp", "tcp6", "udp", "udp6"]
      .flatMap((table) =>
        existsSync(`/proc/net/${table}`) ? readFileSync(`/proc/net/${table}`, "utf8").split("\n") : [],
      )
      .map((line) => line.trim().split(/\s+/))
      .filter(
        (row) => sockets.includes(row[9]) && ["0A", "07"].includes(row[3]) && !row[1].startsWith("0100007F:"),
      )
      .map((row) => Number.parseInt(row[1].split(":")[1], 16));
    expect(new Set(open)).toEqual(new Set([Number(new URL(served.url).port), served.httpPort]));
    const args = [
      "agent",
      "http",
      "x",
      `${service.port}`,
      "--connect.url",
      served.url,
      "--connect.tls.root-cas",
      authority.certPath,
    ];
    expect(await runCulvert(args, { env: direct })).toMatchObject({
      code: 1,
      output: expect.stringMatching(/token/),
    });
  });

  test("the state is its owner's, and a second instance is refused", async () => {
    await until(() => readdirSync(join(state, "relay")).length > 0, "the relay's copy");
    const modes = ["", "edge", "edge.env", "culvert.yml", "token.json"].map(
      (name) => statSync(join(state, name)).mode & 0o077,
    );
    expect(modes).toEqual([0, 0, 0, 0, 0]);
    const second = await runCulvert(["serve", "localhost", ...freePorts, ...ownFlags], { env });
    expect(second).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`process ${served.child.pid} is using ${state}`),
    });
  });

  test("culvert api and culvert doctor find it by themselves", async () => {
    expect((await runCulvert(["api", "credentials", "list"], { env })).stdout).toContain("culvert serve");
    const doctor = await runCulvert(["doctor"], {
      env: { ...env, NODE_EXTRA_CA_CERTS: authority.certPath },
      cwd: tempFolder(),
    });
    expect(doctor.stdout).toMatch(/ok +tunnel/);
    expect(doctor.code, doctor.stdout).toBe(0);
  });

  test.each(["workerd serve", "culvert.js edge", "culvert.js relay"])(
    "%s comes back on its ports after kill -9",
    async (part) => {
      const find = () => below(served.child.pid).find((pid) => commandOf(pid).includes(part));
      const killed = find();
      process.kill(killed, "SIGKILL");
      if (!part.includes("relay")) expect((await app()).text).toBe("hello");
      await until(() => find() && find() !== killed);
      await until(async () => (await callApi(served, "credentials")).status === 200);
      await until(async () => (await request(`${served.admin}/ready`)).status === 200);
      expect(await appServes()).toBe(true);
    },
  );

  test("a part that cannot start is tried at longer waits, until it can", async () => {
    const before = served.stderr.length;
    const waits = () =>
      [...served.stderr.slice(before).matchAll(/"waitMs":(\d+)/g)].map(([, ms]) => Number(ms));
    renameSync(own.keyPath, `${own.keyPath}.away`);
    process.kill(
      below(served.child.pid).find((pid) => commandOf(pid).includes("culvert.js relay")),
      "SIGKILL",
    );
    await until(() => waits().length > 1).finally(() => renameSync(`${own.keyPath}.away`, own.keyPath));
    expect(waits()[1]).toBeGreaterThanOrEqual(Math.max(waits()[0], deployLimits.restartFirstMs));
    expect(await appServes()).toBe(true);
  });

  test("Ctrl-C lets a request finish, and leaves no process", async () => {
    const [parts, slow] = [below(served.child.pid), app("/slow")];
    await until(() => held);
    process.kill(-served.child.pid, "SIGINT");
    await served.waitFor(/"msg":"draining"/);
    expect((await callApi(served, "credentials")).status).toBe(200);
    held.end("late");
    expect((await slow).text).toBe("late");
    expect(await served.exited).toBe(0);
    await until(() => !parts.some(isAlive));
  });

  test("a second start has the same secrets and prints a command that works; kill -9 leaves no process", async () => {
    const again = startCulvert(["serve", "localhost", ...samePorts(), ...ownFlags], { env, detached: true });
    const [command] = await again.waitFor(/culvert http 3000.*/);
    expect(command).toContain(served.authtoken);
    expect(again.stdout).toContain(served.dashboard);
    expect(again.stdout).toMatch(/\*\.localhost +A +127\.0\.0\.1/);
    expect((await callApi(served, "credentials")).status).toBe(200);
    const agent = shell(command.replace("3000", service.port));
    const [, name] = await agent.waitFor(/https:\/\/([\w-]+)\.localhost/);
    const servername = `${name}.localhost`;
    const options = { servername, rejectUnauthorized: false, headers: { host: servername } };
    expect((await request(served.url.replace("localhost", "127.0.0.1"), options)).text).toBe("hello");
    const parts = below(again.child.pid);
    process.kill(-again.child.pid, "SIGKILL");
    await until(() => !parts.some(isAlive));
  });

  test("a taken port, and a state that has lost its key, are named", async () => {
    const start = (...ports) =>
      runCulvert(["serve", "localhost", ...freePorts, ...ports, ...ownFlags], { env });
    expect((await start("--http-port", `${service.port}`)).stderr).toContain(
      `--http-port 127.0.0.1:${service.port}: the port is in use`,
    );
    rmSync(join(state, "edge.env"));
    expect((await start()).stderr).toContain("edge.env is gone");
  });
});

test.each([
  ["example.com", {}, "add --accept-terms"],
  [
    "example.com",
    { email: "ann@example.com", acme_directory: "https://ca.example/dir" },
    "add --accept-terms",
  ],
  ["localhost", { accept_terms: true }, "no public authority certifies localhost"],
  ["not a domain", { accept_terms: true }, "is not a domain"],
  ["example.com:8443", { accept_terms: true, port: 443 }, "disagree"],
  ["example.com", { accept_terms: true, port: 70_000 }, "--port must be"],
  ["example.com", { accept_terms: true, port: 80 }, "must differ"],
  ["example.com", { accept_terms: true, bind_host: "" }, "--bind-host takes an IP address"],
  ["example.com", { accept_terms: true, root_cas: own.keyPath }, "holds no PEM certificate"],
  ["localhost", { cert: own.certPath }, "give both --cert and --key"],
  ["localhost", { cert: `${own.certPath}.absent`, key: own.keyPath }, "no such file"],
  ["localhost", { cert: own.keyPath, key: own.certPath }, "holds no PEM certificate"],
  ["localhost", { cert: own.certPath, key: authority.keyPath }, "is not the key of"],
  ["example.com", { cert: own.certPath, key: own.keyPath }, "is not for example.com"],
])("bad input %#, for %s, is refused", (name, flags, reason) => {
  expect(() => siteFrom(name, flags, [])).toThrow(reason);
});

test("an expired certificate is refused, and a self-signed one is what agents are told to trust", () => {
  const later = vi.spyOn(Date, "now").mockReturnValue(Date.now() + 3 * 86_400_000);
  expect(() => siteFrom("localhost", { cert: own.certPath, key: own.keyPath }, [])).toThrow("expired on");
  later.mockRestore();
  const signed = makeAuthority("localhost");
  expect(siteFrom("localhost", { cert: signed.certPath, key: signed.keyPath }, []).rootCas).toBe(
    signed.certPath,
  );
  expect(siteFrom("localhost", { cert: own.certPath, key: own.keyPath }, []).rootCas).toBeUndefined();
});

test("a mistake in the relay's flags is refused before anything starts", () => {
  const flags = { accept_terms: true };
  expect(() => siteFrom("example.com", flags, ["--workers", "0"])).toThrow("--workers");
  expect(() => siteFrom("example.com", flags, ["other.com"])).toThrow("expected one DOMAIN");
});

describe.runIf(onLinux)("--install, with a stand-in for systemctl", () => {
  const home = tempFolder();
  const state = join(home, 'my "odd" 100%h state');
  const path = join(home, "systemd/user/culvert-serve.service");
  const env = { PATH: `${home}:${process.env.PATH}`, XDG_CONFIG_HOME: home, ...direct };
  const args = ["serve", "localhost", "--install", "--user", "--state", state, ...freePorts, ...ownFlags];
  const hasVerifier = !spawnSync("systemd-analyze", ["--version"]).error;
  writeFileSync(join(home, "systemctl"), `#!/bin/sh\necho "$*" >> '${home}/calls'\n`, { mode: 0o755 });

  test("a secret is kept out of the unit", async () => {
    const { stderr } = await runCulvert([...args, "--", "--cluster.secret", "a-secret-of-the-cluster"], {
      env,
    });
    expect(stderr).toContain("every user can read a unit");
    expect(existsSync(path)).toBe(false);
  });

  test("it prints the secrets once, and the unit's command serves with them and prints none", async () => {
    const installed = await runCulvert([...args, "--json"], {
      env: { ...env, CULVERT_TCP_HOST: "raw.example" },
    });
    const access = JSON.parse(installed.stdout);
    expect(readFileSync(join(home, "calls"), "utf8")).toBe(
      "--user daemon-reload\n--user enable culvert-serve.service\n--user start culvert-serve.service\n",
    );
    expect(readFileSync(join(state, "edge.env"), "utf8")).toContain("CULVERT_TCP_HOST=raw.example\n");
    const unit = readFileSync(path, "utf8");
    const service = startProcess("sh", [
      "-c",
      `exec ${/^ExecStart=(.*)/m.exec(unit)[1].replaceAll("%%", "%")}`,
    ]);
    await service.waitFor(new RegExp(`Culvert serves ${access.url}`));
    expect((await callApi(access, "credentials")).json().credentials).toHaveLength(1);
    expect(await service.stop()).toBe(0);
    for (const secret of [access.apiKey, access.authtoken])
      expect(unit + service.output).not.toContain(secret);
  });

  test.runIf(hasVerifier).each([false, true])("systemd-analyze accepts the unit (user: %s)", (user) => {
    const folder = tempFolder();
    mkdirSync(state, { recursive: true });
    const site = siteFrom("example.com", { accept_terms: true, state }, []);
    const program = { node: process.execPath, script: culvertPath, folder: state, stopSeconds: 75 };
    vi.stubEnv("PATH", env.PATH);
    systemdUnit(serveUnit, user, folder).install({ ...program, site });
    vi.unstubAllEnvs();
    const unit = join(folder, "culvert-serve.service");
    expect(spawnSync("systemd-analyze", ["verify", "--man=no", unit], { encoding: "utf8" })).toMatchObject({
      status: 0,
      stderr: "",
    });
    const debug = { encoding: "utf8", stdio: "pipe", env: { ...process.env, SYSTEMD_LOG_LEVEL: "debug" } };
    const dump = execFileSync("systemd-analyze", ["verify", "--man=no", unit], debug);
    expect(dump.includes(`ReadWritePaths: ${state}\n`)).toBe(!user);
  });
});

test.runIf(onLinux && (hasPebble || process.env.CI))(
  "it orders certificates, and grows into two relays with them and its token",
  async () => {
    const [state, trusted] = [join(tempFolder(), "state"), join(tempFolder(), "trusted.pem")];
    const [httpPort, service] = await Promise.all([freePort(), startService()]);
    const pebble = await startPebble(httpPort);
    writeFileSync(trusted, pebble.directoryRoot + pebble.root);
    const acme = ["--accept-terms", "--acme-directory", pebble.flags[1], "--email", "ann@example.com"];
    const where = ["--state", state, "--bind-host", "127.0.0.1", "--port", "0", "--http-port", `${httpPort}`];
    const served = await serve(
      [domain, ...where, ...acme, "--root-cas", trusted, "--", "--proxy.drain-delay", "10ms"],
      { env: direct },
    );
    expect(served.stderr).not.toContain("warning");
    expect((await visit(served.url, "culvert-dashboard", pebble.root)).status).toBe(200);
    const body = JSON.stringify({ domain: `app.${domain}` });
    expect((await callApi(served, "reserved_domains", { method: "POST", body })).status).toBe(201);
    const agent = startCulvert(
      ["http", `${service.port}`, "--domain", "app", "--config", join(state, "culvert.yml")],
      {
        env: {
          NODE_OPTIONS: `--import=${new URL("stand-in-machine.mjs", import.meta.url)}`,
          NODE_EXTRA_CA_CERTS: trusted,
          TEST_DNS: JSON.stringify({ [domain]: ["127.0.0.1"] }),
          ...direct,
        },
      },
    );
    await agent.waitFor(/https:\/\/app\./);
    expect((await visit(served.url, "app", pebble.root)).status).toBe(200);
    await agent.stop("SIGKILL");
    expect(await served.stop()).toBe(0);
    await pebble.stop();

    const site = await initSite([...acme, "--from", state]);
    site.trusted = trusted;
    execFileSync("cp", ["-a", join(state, "edge"), join(site.folder, "../state")]);
    await site.startEdge();
    await Promise.all(["relay-1", "relay-2"].map((name) => site.startRelay(name)));
    const url = `https://${domain}:${site.port}`;
    startCulvert(
      ["http", `${service.port}`, "--domain", "app", "--connect.url", url, "--authtoken", served.authtoken],
      site.options(),
    );
    for (const ip of site.ips)
      await until(async () => (await visit(url, "app", pebble.root, { ip })).status === 200, `app at ${ip}`);
    const plain = await request(`http://${site.ips[1]}:${site.httpPort}/`, {
      headers: { host: `app.${domain}` },
    });
    expect(plain.status).toBe(308);
    const grown = { api: `http://${site.ips[0]}:8080/_culvert/api`, apiKey: served.apiKey };
    expect((await callApi(grown, "reserved_domains")).json().reserved_domains).toHaveLength(1);
    await service.close();
  },
);
