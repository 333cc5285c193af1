import { once } from "node:events";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { echo, request, startService } from "../harness/http.ts";
import { tempFolder } from "../harness/process.ts";
import { connectTcp, connectTls, tcpServer } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { makeKey, runSsh, sshSettings, startSsh } from "./client.ts";

const key = makeKey();
const password = { authorization: `Basic ${btoa("user:password1")}` };
const guarded = ["http", "--basic-auth", "user:password1"];
let stack;
let service;
let local;
let address;

beforeAll(async () => {
  service = await startService((incoming, response) => {
    if (incoming.url !== "/page") return echo(incoming, response);
    response
      .writeHead(200, { "content-type": "text/html", "internal-trace-id": "7" })
      .end("ssh ".repeat(2000));
  });
  local = `127.0.0.1:${service.port}`;
  stack = await startStack({ relays: 2, relayArgs: sshSettings(key.line).args });
  address = stack.relays[0].addresses.ssh;
});
afterAll(() => Promise.all([stack.stop(), service.close()]));

const status = async (endpoint, headers) => (await request(stack.url(endpoint), { headers })).status;
const tunnels = async (endpoint) =>
  (await stack.call("GET", "/tunnels"))
    .json()
    .tunnels.filter((each) => each.public_url?.includes(`//${endpoint}.`));

/** A link that delivers what ssh sends one piece at a time, and runs `between` after each. */
async function slowLink(between) {
  const server = tcpServer(async (client) => {
    const [host, port] = address.split(":");
    const relay = connectTcp({ host, port, noDelay: true });
    relay.pipe(client);
    // Through a stream of its own, since reading a socket that is reset would throw.
    const sent = client.pipe(new PassThrough());
    client.on("close", () => sent.end());
    for await (const chunk of sent) {
      // Whole packets of the key exchange pass at once; the short ones that follow are cut up.
      const step = chunk.length > 600 ? chunk.length : 48;
      for (let at = 0; at < chunk.length; at += step) {
        relay.write(chunk.subarray(at, at + step));
        await between();
      }
    }
    relay.end();
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return `127.0.0.1:${server.address().port}`;
}

describe.concurrent("through the edge", () => {
  test("-N with a whole host name", async () => {
    await stack.call("POST", "/reserved_domains", { domain: "www.example.com" });
    const ssh = startSsh(address, key, ["-N", "-R", `https/www.example.com:${local}`]);
    const get = () => request(stack.edge, { headers: { host: "www.example.com" } });
    await until(async () => (await get()).status === 200);
    expect((await get()).json().headers.host).toBe("www.example.com");
    await ssh.stop();
  });

  test("module flags apply, also as a shell leaves them", async () => {
    const flags = [
      "--compression",
      "--response-header-add=content-security-policy: default-src 'self'",
      "--response-header-remove=internal-trace-id",
      "--cidr-allow 127.0.0.0/8,::1/128",
    ];
    const ssh = startSsh(address, key, ["-R", `443:${local}`], [...guarded, ...flags]);
    const [, url] = await ssh.waitFor(/serving \w+ at (\S+)\n/);
    expect((await request(url)).status).toBe(401);
    const { headers } = await request(`${url}/page`, { headers: { ...password, "accept-encoding": "gzip" } });
    expect(headers).toMatchObject({
      "content-encoding": "gzip",
      "content-security-policy": "default-src 'self'",
    });
    expect(headers).not.toHaveProperty("internal-trace-id");
    await ssh.stop();
  });

  test.each([
    ["--cidr-deny 127.0.0.0/8,::1/128", 403],
    ["--jwt-hmac-secret-key 0123456789abcdef0123456789abcdef", 401],
    ["--oauth=github --oauth-client-id=id --oauth-client-secret=secret", 302],
    ["--verify-webhook=github --verify-webhook-secret=secret", 403],
    ["--rate-limit 1 --rate-limit-window 1h", 429],
  ])("%s", async (flags, refusal) => {
    const ssh = startSsh(address, key, ["-R", `443:${local}`], ["http", flags]);
    const [, endpoint] = await ssh.waitFor(/serving (\w+) /);
    await status(endpoint);
    expect(await status(endpoint, { accept: "text/html" })).toBe(refusal);
    await ssh.stop();
  });

  test.each([
    ["slow-path", "https/slow-path"],
    ["slow-port", "slow-port:443"],
  ])("%s is never open on a slow link", async (endpoint, bind) => {
    const seen = new Set();
    const link = await slowLink(async () => seen.add(await status(endpoint)));
    const ssh = startSsh(link, key, ["-R", `${bind}:${local}`], guarded);
    await ssh.waitFor(/serving/);
    expect([await status(endpoint), await status(endpoint, password)]).toEqual([401, 200]);
    expect(seen.size).toBeGreaterThan(0);
    expect(seen).not.toContain(200);
    await ssh.stop();
  });

  test("a shared connection serves nothing until its command, and takes no second forward", async () => {
    const control = ["-S", join(tempFolder(), "mux")];
    const forward = ["-R", `https/shared:${local}`];
    const master = startSsh(address, key, [...control, "-v", "-M", "-N", ...forward]);
    await master.waitFor(/remote forward success/);
    expect(await tunnels("shared")).toEqual([]);
    const first = startSsh(address, key, [...control, ...forward], guarded);
    await first.waitFor(/serving shared/);
    expect(await status("shared")).toBe(401);
    expect(
      (await runSsh(address, key, [...control, "-O", "forward", "-R", `https/rider:${local}`])).code,
    ).toBe(255);
    expect(await tunnels("rider")).toEqual([]);
    await master.stop();
  });

  test("it is balanced with an agent on another relay, and cannot drop the agent's policy", async () => {
    const other = await startService((_, response) => response.end("agent"));
    await stack.agent("pair", other.port, guarded.slice(1), { relay: 1 });
    const forward = ["-R", `https/pair:${local}`];
    expect((await runSsh(address, key, ["-N", ...forward])).output).toContain("POLICY_CONFLICT");
    const ssh = startSsh(address, key, forward, guarded);
    await ssh.waitFor(/serving/);
    const answers = new Set();
    await until(async () => {
      const reply = await request(stack.url("pair", "/page"), { headers: password });
      return answers.add(reply.text.slice(0, 3)).size === 2;
    });
    expect([...answers].sort()).toEqual(["age", "ssh"]);
    await ssh.stop();
    other.close();
  });

  test("an API key serves what its rules allow, until it is deleted", async () => {
    const kiosk = makeKey();
    const forward = (name) => ["-R", `${name}:443:${local}`];
    expect((await runSsh(address, kiosk, forward("kiosk"))).output).toContain(
      "Permission denied (publickey)",
    );
    const made = await stack.call("POST", "/ssh_credentials", {
      public_key: kiosk.line,
      acl: ["bind:kiosk"],
    });
    expect((await runSsh(address, kiosk, forward("till"))).output).toContain("BIND_DENIED");
    const ssh = startSsh(address, kiosk, forward("kiosk"));
    await ssh.waitFor(/serving/);
    expect(await status("kiosk")).toBe(200);
    await stack.call("DELETE", `/ssh_credentials/${made.json().id}`);
    expect(await ssh.exited).toBe(1);
    expect(ssh.output).toContain("UNKNOWN_CREDENTIAL");
  });

  test("port 0 gets a public TCP address, under its IP rules", async () => {
    const ssh = startSsh(address, key, ["-R", `0:${local}`], ["tcp"]);
    const [, host, port] = await ssh.waitFor(/at tcp:\/\/(\S+):(\d+)\n/);
    await ssh.waitFor(new RegExp(`Allocated port ${port} `));
    expect((await request(`http://${host}:${port}`)).status).toBe(200);
    const closed = startSsh(address, key, ["-R", `0:${local}`], ["tcp", "--cidr-allow", "192.0.2.0/24"]);
    const [, other] = await closed.waitFor(/at tcp:\/\/(\S+)\n/);
    await expect(request(`http://${other}`)).rejects.toThrow(/ECONNRESET|hang up/);
    await Promise.all([ssh.stop(), closed.stop()]);
  });

  test("a TCP port must be reserved", async () => {
    const { addr } = (await stack.call("POST", "/reserved_addrs", {})).json();
    const ssh = startSsh(address, key, ["-N", "-R", `${addr.split(":")[1]}:${local}`]);
    await until(async () => (await request(`http://${addr}`)).status === 200);
    expect((await runSsh(address, key, ["-N", "-R", `9:${local}`])).output).toContain("ADDRESS_NOT_RESERVED");
    await ssh.stop();
  });

  test("TLS passes through by server name", async () => {
    const hellos = [];
    const server = tcpServer((socket) => socket.once("data", (hello) => hellos.push(hello) && socket.end()));
    await once(server.listen(0, "127.0.0.1").unref(), "listening");
    const ssh = startSsh(address, key, ["-R", `secure:443:127.0.0.1:${server.address().port}`], ["tls"]);
    const [, servername, port] = await ssh.waitFor(/at tls:\/\/(\S+):(\d+)\n/);
    connectTls({ host: "127.0.0.1", port, servername });
    expect((await until(() => hellos[0])).includes("secure.localhost")).toBe(true);
    await ssh.stop();
  });

  test("the API can stop a session", async () => {
    const ssh = startSsh(address, key, ["-R", `https/stopped:${local}`]);
    await ssh.waitFor(/serving/);
    const [{ tunnel_session }] = await tunnels("stopped");
    expect((await stack.call("POST", `/tunnel_sessions/${tunnel_session.id}/stop`, {})).status).toBe(204);
    await ssh.waitFor(/SSH_STOPPED/);
  });
});
