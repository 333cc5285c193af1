import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import http from "node:http";
import { join } from "node:path";
import { buffer, text } from "node:stream/consumers";
import ssh2 from "ssh2";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { sshLimits } from "../../shared/limits/ssh.ts";
import { connectionSignIn } from "../harness/connection-sign-in.ts";
import { freePort, openRequest, request, startService } from "../harness/http.ts";
import { tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { sloppyReplies } from "../harness/sloppy-replies.ts";
import { connectTcp, mayReset, tcpServer } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";
import { makeKey, runSsh, sshSettings, startSsh } from "./client.ts";

const key = makeKey();
const settings = sshSettings(key.line);
let relay;
let service;
let local;

beforeAll(async () => {
  service = await startService((request, response) => {
    if (request.url === "/half") response.write("half");
    else request.pipe(response);
  });
  local = `127.0.0.1:${service.port}`;
  relay = await startRelay([...settings.args, "--proxy.retry-wait", "0s", "--proxy.access-log.disable"]);
});
afterAll(() => Promise.all([relay.stop(), service.close()]));

const ssh = (flags, command, options) => startSsh(relay.addresses.ssh, key, flags, command, options);
const run = (flags, command, options) => runSsh(relay.addresses.ssh, key, flags, command, options);
const status = async (endpoint) => (await relay.request(endpoint)).status;
const served = (endpoint) => until(async () => (await status(endpoint)) === 200);
const gone = (endpoint) => until(async () => (await status(endpoint)) === 502);

function allowed(options, type) {
  const other = makeKey(type);
  appendFileSync(settings.keys, `${options} ${other.line}\n`);
  return other;
}

async function tcpForward(handler) {
  const server = tcpServer({ allowHalfOpen: true }, handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  const client = ssh(["-N", "-R", `0:127.0.0.1:${server.address().port}`]);
  onTestFinished(() => server.close() && client.stop());
  const port = Number((await client.waitFor(/Allocated port (\d+)/))[1]);
  return () => connectTcp({ port, host: "127.0.0.1", allowHalfOpen: true });
}

describe("forwards", () => {
  test("--timeout bounds the wait for response headers, and ssh is told of the ceiling", async () => {
    const silent = await startService(() => {});
    const hasty = ssh(["-R", `hasty:80:127.0.0.1:${silent.port}`], ["http", "--timeout", "100ms"]);
    const patient = ssh(["-R", `patient:80:${local}`], ["http", "--timeout", "2h"]);
    onTestFinished(() => Promise.all([hasty.stop(), patient.stop(), silent.close()]));
    await Promise.all([hasty.waitFor(/serving/), patient.waitFor(/capped the timeout: 1h/)]);
    expect((await relay.request("hasty", "/", { signal: AbortSignal.timeout(15_000) })).status).toBe(504);
  });

  test("-N serves several names, until ssh ends", async () => {
    const client = ssh(["-N", "-R", `https/One:${local}`, "-R", `two:80:${local}`]);
    await Promise.all([served("one"), served("two")]);
    await client.stop();
    await Promise.all([gone("one"), gone("two")]);
  });

  test("a signed-in connection stays its visitor's, also through another relay with no secret", async () => {
    const other = await startRelay([], { join: relay });
    const { handler, signedIn } = connectionSignIn();
    const windows = await startService(handler);
    const client = ssh(["-N", "-R", `https/ntlm:127.0.0.1:${windows.port}`]);
    onTestFinished(() => Promise.all([client.stop(), other.stop(), windows.close()]));
    for (const entry of [relay, other]) {
      const ask = async (options?) => (await entry.request("ntlm", "/", options)).text;
      await until(async () => (await ask()) === "nobody");
      const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
      await ask({ agent, headers: { authorization: "NTLM hello" } });
      expect(await ask({ agent, headers: { authorization: "NTLM answer-ann" } })).toBe("ann");
      expect([await ask(), await ask({ agent })]).toEqual(["nobody", "ann"]);
      agent.destroy();
      await until(() => signedIn.size === 0);
    }
  });

  test("a sloppy reply head is mended", async () => {
    const device = await startService(({ socket }) =>
      socket.end(sloppyReplies["a space before the colon"].text),
    );
    const client = ssh(["-N", "-R", `https/camera:127.0.0.1:${device.port}`]);
    onTestFinished(() => Promise.all([client.stop(), device.close()]));
    await served("camera");
    expect(await relay.request("camera")).toMatchObject({ headers: { "x-a": "cam" }, text: "hi" });
  });

  test("another relay learns of it, and forwards to it", async () => {
    const other = await startRelay([], { join: relay });
    onTestFinished(() => other.stop());
    const client = ssh(["-N", "-R", `https/far:${local}`]);
    await until(
      async () => (await other.request("far", "/", { method: "POST", body: "hop" })).text === "hop",
    );
    await client.stop();
    await until(async () => (await other.request("far")).status === 502);
  });

  test("a whole host name is reached by Host, here and from another relay", async () => {
    const other = await startRelay([], { join: relay });
    onTestFinished(() => other.stop());
    const client = ssh(["-R", `https/www.example.com:${local}`]);
    await client.waitFor(/serving/);
    const get = async ({ proxy }, headers) => (await request(proxy, { headers })).status;
    expect(await get(relay, { host: "WWW.example.com:8000" })).toBe(200);
    await until(async () => (await get(other, { host: "www.example.com" })) === 200);
    expect(await get(relay, { host: "www.example.org" })).toBe(502);
    expect(await get(relay, { host: "www.example.com", "x-piko-endpoint": "nobody" })).toBe(502);
    await client.stop();
  });

  test("a command prints the URL, outlives its input, and carries a large body both ways", async () => {
    const client = ssh(["-n", "-R", `443:${local}`], ["http"]);
    const [, endpoint] = await client.waitFor(/serving (\w+) at http:\/\/\1\.localhost:\d+\n/);
    const body = randomBytes(12 * 1024 * 1024);
    const request = openRequest(relay.proxy, { method: "POST", headers: { "x-piko-endpoint": endpoint } });
    const [response] = await once(request.end(body), "response");
    expect((await buffer(response)).equals(body)).toBe(true);
    await client.stop();
  });

  test("Ctrl-C ends it in a terminal", async () => {
    const client = ssh(["-tt", "-R", `tty:0:${local}`], ["http"]);
    await client.waitFor(/serving tty .*\r\n/);
    expect(await status("tty")).toBe(200);
    client.child.stdin.write("\x03");
    expect(await client.exited).toBe(0);
    await gone("tty");
  });

  test("a service that is down gives 502, and a reply that is cut never looks whole", async () => {
    const client = ssh(["-R", `down:80:127.0.0.1:${await freePort()}`, "-R", `cut:80:${local}`]);
    await client.waitFor(/serving cut/);
    expect(await status("down")).toBe(502);
    const request = openRequest(`${relay.proxy}/half`, { headers: { "x-piko-endpoint": "cut" } });
    const [response] = await once(request.end(), "response");
    await client.stop("SIGKILL");
    await expect(text(response)).rejects.toThrow();
  });

  test("a TCP port is the one asked for, once", async () => {
    const port = await freePort();
    const client = ssh(["-R", `${port}:${local}`], ["tcp"]);
    await client.waitFor(new RegExp(`at tcp://127.0.0.1:${port}\n`));
    expect((await fetch(`http://127.0.0.1:${port}`)).status).toBe(200);
    expect((await run(["-N", "-R", `${port}:${local}`])).output).toContain("the port is in use");
    await client.stop();
  });

  test("on port 0 the server speaks first, and each side may finish before the other", async () => {
    const connect = await tcpForward((socket) => {
      const hash = createHash("sha256");
      socket.write("hello ");
      socket.on("data", (chunk) => hash.update(chunk)).on("end", () => socket.end(hash.digest("hex")));
    });
    const socket = connect();
    await once(socket, "readable");
    const sent = randomBytes(5_000_000);
    expect(await text(socket.end(sent))).toBe(`hello ${createHash("sha256").update(sent).digest("hex")}`);

    const heard = [];
    const early = await tcpForward((peer) => peer.end().on("data", (chunk) => heard.push(`${chunk}`)));
    const late = early().resume();
    await once(late, "end");
    late.end("still here");
    await until(() => heard.join("") === "still here");
  });

  test("a stalled reader holds back its own sender and nobody else", async () => {
    const block = Buffer.alloc(1024 * 1024);
    const total = 96;
    let sent = 0;
    const connect = await tcpForward((socket) =>
      socket.once("data", async (word) => {
        if (`${word}` === "ping") return socket.end("pong");
        for (; sent < total; sent++) if (!socket.write(block)) await once(socket, "drain");
        socket.end();
      }),
    );
    const stalled = connect().end("flood");
    await until(() => sent > 2);
    for (let steady = 0; steady < 20; ) {
      const before = sent;
      expect(await text(connect().end("ping"))).toBe("pong");
      steady = sent === before ? steady + 1 : 0;
    }
    expect(sent).toBeLessThan(total);
    let received = 0;
    for await (const chunk of stalled) received += chunk.length;
    expect(received).toBe(total * block.length);
  });

  test("no-modules may share a connection, and add and cancel forwards", async () => {
    const control = ["-S", join(tempFolder(), "mux")];
    const user = { user: "no-modules" };
    const master = ssh([...control, "-M", "-N", "-R", `https/first:${local}`], [], user);
    await served("first");
    const second = ["-R", `second:80:${local}`];
    expect((await run([...control, "-O", "forward", ...second], [], user)).code).toBe(0);
    expect(await status("second")).toBe(200);
    expect((await run([...control, "-O", "forward", "-R", `ftp/x:${local}`], [], user)).code).toBe(255);
    await run([...control, "-O", "cancel", ...second], [], user);
    await gone("second");
    expect(await status("first")).toBe(200);
    await master.stop();
  });
});

describe.concurrent("refusals", () => {
  test.each([
    ["a shell", [], [], "no -R was given"],
    ["a program", ["-R", "443:127.0.0.1:1"], ["id"], "must begin with http, tcp or tls"],
    ["file transfer", ["-s"], ["sftp"], "no file transfer"],
    ["local forwarding", ["-N", "-L", `${join(tempFolder(), "s")}:127.0.0.1:1`], [], "only forwards"],
    ["a mistyped flag", ["-R", "443:127.0.0.1:1"], ["http", "--basic-auht=a:b"], "nearest is --basic-auth"],
    ["modules with no edge", ["-R", "443:127.0.0.1:1"], ["http", "--compression"], "POLICY_NEEDS_EDGE"],
    ["a file's path", ["-N", "-o", "ExitOnForwardFailure=yes", "-R", "/a/b:127.0.0.1:1"], [], "https/NAME"],
    ["a privileged port", ["-N", "-R", "25:127.0.0.1:1"], [], "1024 or more"],
  ])("%s", async (_, flags, command, message) => {
    const { code, output } = await run(flags, command);
    expect(output).toContain(message);
    expect(code).not.toBe(0);
  });

  test("-W reaches nothing", async () => {
    const client = ssh(["-W", local]);
    client.child.stdin.on("error", () => {}).write("GET / HTTP/1.0\r\n\r\n");
    expect(await client.exited).toBe(255);
    expect(client.stdout).toBe("");
  });

  test("too many forwards", async () => {
    const flags = Array.from({ length: sshLimits.forwards + 1 }, (_, n) => ["-R", `http/n${n}:${local}`]);
    expect((await run(["-N", ...flags.flat()])).output).toContain(`takes ${sshLimits.forwards} forwards`);
  });

  test("help lists the flags", async () => {
    expect(await run([], ["help"])).toEqual({
      code: 0,
      output: expect.stringContaining("--oauth-allow-email"),
    });
  });
});

describe("keys", () => {
  const runAs = (who, flags) => runSsh(relay.addresses.ssh, who, ["-N", ...flags]);

  test.each(["rsa", "ecdsa"])("a new %s key works at once, and its removal ends its tunnel", async (type) => {
    const other = allowed('restrict,port-forwarding,from="127.0.0.0/8"', type);
    const client = startSsh(relay.addresses.ssh, other, ["-N", "-R", `https/${type}:${local}`]);
    const bystander = ssh(["-R", `https/stays:${local}`]);
    await Promise.all([served(type), bystander.waitFor(/serving/)]);
    writeFileSync(`${settings.keys}.new`, key.line);
    renameSync(`${settings.keys}.new`, settings.keys);
    appendFileSync(settings.keys, "\n");
    expect(await client.exited).toBe(255);
    expect(client.output).toContain("SSH_KEY_REVOKED");
    expect([await status(type), await status("stays")]).toEqual([502, 200]);
    await bystander.stop();
  });

  test.each([
    ['command="true"', "Permission denied (publickey)"],
    ['from="192.0.2.*"', "Permission denied (publickey)"],
    ['expiry-time="20200101"', "Permission denied (publickey)"],
    ["restrict", "SSH_FORWARD_DENIED"],
    ['permitlisten="mine:443"', "SSH_FORWARD_DENIED"],
  ])("%s is honoured", async (options, message) => {
    expect((await runAs(allowed(options), ["-R", `https/theirs:${local}`])).output).toContain(message);
  });

  test("permitlisten holds for --domain too", async () => {
    const other = allowed('permitlisten="mine-*:443"');
    const start = (name) =>
      startSsh(relay.addresses.ssh, other, ["-R", `443:${local}`], ["http", "--domain", name]);
    await start("theirs").waitFor(/SSH_FORWARD_DENIED/);
    const client = start("mine-1");
    await client.waitFor(/serving mine-1/);
    await client.stop();
  });

  test("attempts are limited", async () => {
    const wrong = Array.from({ length: 6 }, () => ["-i", makeKey().path]).flat();
    expect((await run([...wrong, "-R", `443:${local}`])).output).toContain("too many attempts");
    const client = ssh([...wrong.slice(2), "-R", `443:${local}`]);
    await client.waitFor(/serving/);
    await client.stop();
  });

  test("an authorized public key is no use without its private half", async () => {
    const [right, wrong] = [key, makeKey()].map(({ path }) => ssh2.utils.parseKey(readFileSync(path)));
    const outcome = (signer) => {
      const agent = Object.assign(new ssh2.BaseAgent(), {
        getIdentities: (done) => done(null, [right]),
        sign: (_key, data, _options, done) => done(null, signer.sign(data)),
      });
      const [host, port] = relay.addresses.ssh.split(":");
      const client = mayReset(new ssh2.Client()).connect({ host, port, username: "me", agent });
      return once(client, "ready")
        .then(() => "in", String)
        .finally(() => client.end());
    };
    expect(await outcome(right)).toBe("in");
    expect(await outcome(wrong)).toContain("All configured authentication methods failed");
  });

  test("logins that wait are limited for each address", async () => {
    const [host, port] = relay.addresses.ssh.split(":");
    const sockets = Array.from({ length: sshLimits.pendingLoginsPerAddress + 1 }, () =>
      connectTcp(port, host),
    );
    const lines = await Promise.all(sockets.map(async (socket) => `${await once(socket, "data")}`));
    for (const socket of sockets) socket.destroy();
    expect(lines.filter((line) => line.startsWith("SSH-2.0-"))).toHaveLength(
      sshLimits.pendingLoginsPerAddress,
    );
  });
});
