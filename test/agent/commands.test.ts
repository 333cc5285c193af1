import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import http from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { SignJWT } from "jose";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { saveSetting } from "../../relay/agent/config/save.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { freePort, request, startService } from "../harness/http.ts";
import { culvertPath, runCulvert, startCulvert, startProcess, tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { acceptsResets, connectTcp, tcpServer } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";

const secret = "a-secret-of-at-least-32-bytes-length";
const authority = makeAuthority();
let relay;
let service;
let token;
let env;

beforeAll(async () => {
  const { certPath, keyPath } = authority.issue("relay.test", "DNS:relay.test,IP:127.0.0.1");
  token = await new SignJWT({}).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(secret));
  relay = await startRelay([
    "--upstream.auth.hmac-secret-key",
    secret,
    "--upstream.tls.cert",
    certPath,
    "--upstream.tls.key",
    keyPath,
  ]);
  service = await startService();
  env = {
    CULVERT_CONNECT_URL: `https://${relay.addresses.upstream}`,
    CULVERT_AUTHTOKEN: token,
    NODE_EXTRA_CA_CERTS: authority.certPath,
  };
});
afterAll(() => Promise.all([relay.stop(), service.close()]));

async function serving(args, more = {}) {
  const agent = startCulvert(args.map(String), { env: { ...env, ...more } });
  await agent.waitFor(/^serving .*\n/m);
  return agent;
}

function written(name, content) {
  const path = join(tempFolder(), name);
  writeFileSync(path, content);
  return path;
}

describe.concurrent("the agent's commands", () => {
  test("say whether the relay, the token or the service is at fault", async () => {
    const run = (...flags) => runCulvert(["agent", "http", "a", "1", ...flags], { env });
    const [lost, refused, down] = await Promise.all([
      run("--connect.timeout", "2s", "--connect.tls.root-cas", makeAuthority("Another").certPath),
      run("--connect.token", `${token}x`),
      serving(["http", await freePort()]),
    ]);
    expect([lost.code, refused.code]).toEqual([1, 1]);
    expect(lost.stderr).toMatch(/cannot reach the relay: .*certificate is not trusted/);
    expect(refused.stderr).toContain("the relay refused the token: invalid token");
    expect(refused.output).not.toContain(token);
    await down.waitFor(
      /the local service did not answer: http:\/\/localhost:\d+: nothing is listening there/,
    );
    expect(await down.stop()).toBe(0);
  });

  test("agent keeps Piko's access log and metrics, without secrets", async () => {
    const agent = await serving([
      "agent",
      "--server.enabled=true",
      "http",
      "logged",
      service.port,
      "--server.bind-addr",
      "127.0.0.1:0",
      "--access-log.request-headers.block-list",
      "x-drop",
    ]);
    await relay.request("logged", "/a?key=hunter2", {
      headers: { cookie: "hunter2", "x-drop": "hunter2", "x-keep": "1" },
    });
    const line = JSON.parse((await agent.waitFor(/^\{.*proxy\.http\.access.*\}$/m))[0]);
    expect(line).toMatchObject({
      msg: "request",
      "endpoint-id": "logged",
      request: { method: "GET", path: "/a", status: 200, request_headers: { "X-Keep": ["1"] } },
    });
    expect(agent.output).not.toContain("hunter2");
    const get = (path) => request(`http://${/"addr":"(.*?)"/.exec(agent.stderr)[1]}${path}`);
    expect((await get("/metrics")).text).toContain(
      'piko_agent_requests_total{status="200",method="GET",endpoint="logged"} 1',
    );
    expect((await get("/ready")).status).toBe(200);
    expect((await get("/status")).json().tunnels).toMatchObject([{ endpoint: "logged", state: "online" }]);
    expect(await agent.stop()).toBe(0);
  });

  test("http takes a random name and the saved settings, logs plainly when piped, and loads little", async () => {
    const home = tempFolder();
    saveSetting("authtoken", token, join(home, "culvert/culvert.yml"));
    saveSetting("connect_url", env.CULVERT_CONNECT_URL, join(home, "culvert/culvert.yml"));
    const agent = await serving(["http", service.port], {
      XDG_CONFIG_HOME: home,
      CULVERT_AUTHTOKEN: "",
      CULVERT_CONNECT_URL: "",
      NODE_DEBUG: "esm",
    });
    await relay.request(/^serving http:\/\/([\da-f]{16})\./m.exec(agent.stdout)[1], "/page");
    await agent.waitFor(/info +GET \/page 200 /);
    await agent.stop();
    expect(agent.stdout).not.toContain("\x1b");
    const loaded = new Set(agent.stderr.match(/file:\/\/\S+?\/dist\/[\w-]+\.js/g));
    const code = [...loaded].map((url) => readFileSync(new URL(url), "utf8")).join("");
    const packages = new Set(code.match(/(?<=^\/\/ .*node_modules\/)[^/]+/gm));
    expect([...packages].sort()).toEqual(["ws", "yamux-js"]);
  });

  test("start runs the named tunnels of ngrok's file, and no others", async () => {
    const tunnel = (name) =>
      `  ${name}: { proto: http, addr: ${service.port}, subdomain: ${name}, host_header: ${name}.test }\n`;
    const path = written(
      "ngrok.yml",
      `version: 2\nauthtoken: not-ours\nregion: eu\ntunnels:\n${["one", "two"].map(tunnel).join("")}`,
    );
    const agent = await serving(["start", "two", "--config", path]);
    expect((await relay.request("two")).json().headers.host).toBe("two.test");
    expect((await relay.request("one")).status).toBe(502);
    expect(agent.stdout).toContain("no effect here: region");
    await agent.stop();
  });

  test("agent start and forward start carry TCP, the server first and with half-close", async ({
    onTestFinished,
  }) => {
    const server = tcpServer({ allowHalfOpen: true }, (socket) =>
      socket.write("hi ", () => socket.pipe(socket)),
    );
    onTestFinished(() => void server.close());
    await once(server.listen(0, "127.0.0.1"), "listening");
    const listeners = `listeners: [{ endpoint_id: db, protocol: tcp, addr: ${(server.address() as any).port} }]`;
    const ports = `ports: [{ addr: 0, endpoint_id: db }]\nconnect: { url: "${relay.proxy}" }`;
    const [agent, forward] = await Promise.all([
      serving(["agent", "start", "--config.path", written("agent.yaml", listeners)]),
      serving(["forward", "start", "--config.path", written("forward.yaml", ports)]),
    ]);
    const client = connectTcp({
      host: "127.0.0.1",
      port: Number(/:(\d+) /.exec(forward.stdout)[1]),
      allowHalfOpen: true,
    });
    await once(client, "readable");
    const exits = [agent.stop(), forward.stop()];
    await agent.waitFor(/draining/);
    expect(await text(client.end("there"))).toBe("hi there");
    expect(await Promise.all(exits)).toEqual([0, 0]);
  });

  test("HTTPS_PROXY carries the tunnel, with its password, unless NO_PROXY says otherwise", async ({
    onTestFinished,
  }) => {
    const asked = [];
    const proxy = acceptsResets(http.createServer()).on("connect", ({ url, headers }, client) => {
      asked.push([url, headers["proxy-authorization"]]);
      const onward = connectTcp(Number(new URL(relay.upstream).port), "127.0.0.1", () =>
        client.write("HTTP/1.1 200 OK\r\n\r\n"),
      );
      for (const [from, to] of [
        [client, onward],
        [onward, client],
      ])
        from.on("error", () => to.destroy()).pipe(to);
    });
    onTestFinished(() => void proxy.close());
    await once(proxy.listen(0, "127.0.0.1"), "listening");
    const HTTPS_PROXY = `http://u:p@127.0.0.1:${(proxy.address() as any).port}`;
    const agents = await Promise.all([
      serving(["agent", "http", "proxied", service.port, "--connect.url", "https://relay.test"], {
        HTTPS_PROXY,
        NO_PROXY: "other",
      }),
      serving(["agent", "http", "direct", service.port], { HTTPS_PROXY, NO_PROXY: "127.0.0.0/8" }),
    ]);
    expect((await relay.request("proxied")).status).toBe(200);
    // Node 24 drops a new socket whose TLS answer is already waiting, as it can be on loopback; the agent retries.
    expect([...new Set(asked.map(String))]).toEqual(["relay.test:443,Basic dTpw"]);
    await Promise.all(agents.map((agent) => agent.stop()));
  });

  test.skipIf(process.platform !== "linux")(
    "a terminal gets a live page, and is given back on Ctrl-C",
    async () => {
      const command = `stty cols 120 rows 24; exec ${process.execPath} ${culvertPath} http ${service.port} --domain live`;
      const terminal = startProcess("script", ["-qefc", command, "/dev/null"], {
        env: { ...env, TERM: "xterm", XDG_CONFIG_HOME: tempFolder() },
      });
      await terminal.waitFor(/serving.*\/\/live\./);
      await relay.request("live", "/page?secret");
      await terminal.waitFor(/200.*GET +\/page/);
      terminal.child.stdin.write("\x03");
      expect(await terminal.exited).toBe(0);
      await until(() => terminal.stdout.endsWith("\x1b[?1049l"));
      expect(terminal.stdout).not.toContain("secret");
    },
  );

  test.each([
    [["http"], "expected ADDR, as in: culvert http 3000"],
    [["http", "80", "--domian", "a"], "the nearest is --domain"],
    [["http", "80", "--cidr-allow", "x"], "ip_restriction.allow_cidrs"],
    [["http", "file:///no/such/folder"], "is not a folder"],
    [["agent", "tcp", "a", "22", "--timeout", "soon"], "--timeout takes a duration"],
  ])("%j is refused", async (args, message) => {
    expect(await runCulvert(args)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  });
});
