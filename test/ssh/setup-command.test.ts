import { once } from "node:events";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { freePort, openRequest, startService } from "../harness/http.ts";
import { tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTcp } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";
import { makeKey, runSsh, sshSettings, startSsh } from "./client.ts";

const key = makeKey();
const folder = tempFolder();
// A shell would take this name apart.
const program = join(folder, "set up; $HOME");
const script = `#!/bin/sh
echo "$#|$1|$2|$3|$4|$CULVERT_CLUSTER_SECRET" >> '${folder}/calls'
case "$1 $3" in
  "open https/fails") echo "no such zone" >&2; exit 3 ;;
  "open https/hangs") sleep 600 & echo $! > '${folder}/sleeper'; wait ;;
  "open https/slow") until [ -e '${folder}/go' ]; do sleep 0.05; done ;;
esac
`;
writeFileSync(program, script, { mode: 0o755 });
writeFileSync(join(folder, "calls"), "");
const calls = (endpoint) =>
  readFileSync(join(folder, "calls"), "utf8")
    .split("\n")
    .filter((line) => line.includes(`|${endpoint}|`));
const actions = (endpoint) => calls(endpoint).map((line) => line.split("|")[1]);

const settings = sshSettings(key.line);
const start = (...flags) =>
  startRelay([...settings.args, "--ssh.setup-command", program, ...flags], {
    env: { CULVERT_CLUSTER_SECRET: "not for the setup command" },
  });
let relay;
let hasty;
let service;
let local;
let finishSlow;

beforeAll(async () => {
  service = await startService((request, response) => {
    if (request.url !== "/slow") return response.end("hello");
    response.write("first ");
    finishSlow = () => response.end("last");
  });
  local = `127.0.0.1:${service.port}`;
  [relay, hasty] = await Promise.all(["10m", "3s"].map((limit) => start("--ssh.setup-timeout", limit)));
});
afterAll(() => Promise.all([relay.stop(), hasty.stop(), service.close()]));

describe.concurrent("the setup command", () => {
  test.each([
    ["https/www.example.com", "sock"],
    ["www.example.com:80", "tcp"],
    ["/run/app.sock", "sock"],
  ])("hears of %s, and of its end", async (endpoint, kind) => {
    const ssh = startSsh(relay.addresses.ssh, key, ["-N", "-R", `${endpoint}:${local}`]);
    const address = (await until(() => calls(endpoint)[0])).split("|")[4];
    expect(address).toMatch(/^127\.0\.0\.1:\d+$/);
    expect(await (await fetch(`http://${address}`)).text()).toBe("hello");
    await ssh.stop("SIGKILL");
    await until(() => calls(endpoint).length === 2);
    expect(calls(endpoint)).toEqual(
      ["open", "close"].map((action) => `4|${action}|${kind}|${endpoint}|${address}|`),
    );
    await until(() => fetch(`http://${address}`).then(() => false, Boolean));
  });

  test.each(["-rf/x", "https/-x", "https/a b", "https/$(id)", "a/../b", "--config=x:80"])(
    "never hears of %s",
    async (endpoint) => {
      const { output } = await runSsh(relay.addresses.ssh, key, ["-N", `-R${endpoint}:${local}`]);
      expect(output).toContain("SSH_BAD_FORWARD");
      expect(calls(endpoint)).toEqual([]);
    },
  );

  test.each([
    ["fails", "status 3"],
    ["hangs", "over 3000 ms"],
  ])("an open that %s refuses the forward, and gets its close", async (name, reason) => {
    const { addresses } = name === "hangs" ? hasty : relay;
    const { output } = await runSsh(addresses.ssh, key, ["-N", "-R", `https/${name}:${local}`]);
    expect(output).toContain(reason);
    await until(() => calls(`https/${name}`).length === 2);
    expect(actions(`https/${name}`)).toEqual(["open", "close"]);
    if (name === "fails") return void (await relay.process.waitFor(/no such zone/));
    const stat = `/proc/${readFileSync(join(folder, "sleeper"), "utf8").trim()}/stat`;
    await until(() => !existsSync(stat) || / Z /.test(readFileSync(stat, "utf8")));
  });

  test("a client that leaves during its open gets its close afterwards", async () => {
    const ssh = startSsh(relay.addresses.ssh, key, ["-N", "-R", `https/slow:${local}`]);
    await until(() => calls("https/slow").length === 1);
    await ssh.stop("SIGKILL");
    expect((await relay.request("slow")).status).toBe(502);
    expect(actions("https/slow")).toEqual(["open"]);
    writeFileSync(join(folder, "go"), "");
    await until(() => calls("https/slow").length === 2);
    expect((await relay.request("slow")).status).toBe(502);
  });

  test("a drain lets a reply finish, tells ssh why, and closes before the relay exits", async () => {
    const draining = await start();
    const ssh = startSsh(draining.addresses.ssh, key, ["-R", `https/drains:${local}`]);
    await ssh.waitFor(/serving/);
    const address = calls("https/drains")[0].split("|")[4];
    const [response] = await once(openRequest(`http://${address}/slow`).end(), "response");
    const exited = draining.process.stop();
    // Once this port has closed, nothing but the reply keeps the relay up.
    await until(() => fetch(draining.proxy).then(() => false, Boolean));
    await draining.process.waitFor(/waiting for ssh connections/);
    finishSlow();
    expect(await text(response)).toBe("first last");
    expect([await exited, await ssh.exited]).toEqual([0, 1]);
    expect(ssh.output).toContain("RELAY_DRAINING");
    expect(actions("https/drains")).toEqual(["open", "close"]);
  });
});

describe.concurrent("the port", () => {
  const hostKeyOf = async ({ addresses }) => {
    const { output } = await runSsh(addresses.ssh, key, ["-v"], ["help"]);
    return /Server host key: (.*)/.exec(output)[1];
  };

  test("another start, and every worker, has the same host key", async () => {
    const again = await start("--workers", "2");
    const seen = await Promise.all([relay, again, again, again].map(hostKeyOf));
    await again.process.stop();
    expect(new Set(seen).size).toBe(1);
    expect(statSync(settings.hostKey).mode & 0o777).toBe(0o600);
  });

  test("with ports.tcp.range, port 0 comes from that range", async () => {
    const port = await freePort();
    const range = ["--ports.tcp.host", "localhost", "--ports.tcp.range", `${port}-${port}`];
    const ranged = await startRelay([...settings.args, ...range, "--ports.tcp.bind-host", "127.0.0.1"]);
    await startSsh(ranged.addresses.ssh, key, ["-R", `0:${local}`]).waitFor(
      new RegExp(`tcp://localhost:${port}`),
    );
    expect(await (await fetch(`http://127.0.0.1:${port}`)).text()).toBe("hello");
    await ranged.stop();
  });

  test("is off unless configured", async () => {
    const plain = await startRelay();
    await plain.stop();
    expect(plain.addresses).not.toHaveProperty("ssh");
  });

  test("a file that is no host key is refused, and kept", async () => {
    await expect(start("--ssh.host-key", `${key.path}.pub`)).rejects.toThrow("must be a private key");
    expect(readFileSync(`${key.path}.pub`, "utf8").trim()).toBe(key.line);
  });

  test("a client that never logs in is dropped, and so is one that falls silent", async () => {
    const keepAlive = ["--upstream.keep-alive.interval", "500ms", "--upstream.keep-alive.timeout", "1s"];
    const strict = await start("--ssh.login-timeout", "3s", ...keepAlive);
    const [host, port] = strict.addresses.ssh.split(":");
    const idle = text(connectTcp(port, host));
    const ssh = startSsh(strict.addresses.ssh, key, ["-R", `https/frozen:${local}`]);
    await ssh.waitFor(/serving/);
    expect(await idle).toMatch(/^SSH-2\.0-/);
    expect((await strict.request("frozen")).text).toBe("hello");
    ssh.child.kill("SIGSTOP");
    await until(() => calls("https/frozen").length === 2);
    await Promise.all([ssh.stop("SIGKILL"), strict.stop()]);
  });
});
