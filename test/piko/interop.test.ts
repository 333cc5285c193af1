import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { SignJWT } from "jose";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { parseFlags } from "../../relay/config/flags.ts";
import { flagsOf } from "../../relay/config/load.ts";
import { relaySchema } from "../../relay/server/config/schema.ts";
import { freePort, request, startService } from "../harness/http.ts";
import { runCulvert, startCulvert, startProcess, tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTcp, connectWebSocket, tcpServer, webSocketServer } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";

const pikoBin = process.env.PIKO_BIN;
const piko = (args) => startProcess(pikoBin, args);
const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");
const key = "a key for the tokens of these tests";
const auth = ["--upstream.auth.hmac-secret-key", key];
const tokenFor = (endpoints) =>
  new SignJWT({ piko: { endpoints } }).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(key));

async function runPiko(args) {
  const run = piko(args);
  await run.exited;
  return run.stdout;
}

/** The same YAML file, on free ports, starts either server. */
async function startServer(start) {
  const [proxy, upstream, admin, gossip] = await Promise.all([1, 2, 3, 4].map(freePort));
  const path = join(tempFolder(), "server.yaml");
  const port = (number) => `{ bind_addr: "127.0.0.1:${number}" }`;
  const cluster = `cluster: { node_id: "\${UNSET_NAME:one}", gossip: ${port(gossip)} }`;
  writeFileSync(
    path,
    `proxy: ${port(proxy)}\nupstream: ${port(upstream)}\nadmin: ${port(admin)}\n${cluster}\n`,
  );
  const url = (number) => `http://127.0.0.1:${number}`;
  const server = {
    proxy: url(proxy),
    upstream: url(upstream),
    admin: url(admin),
    process: undefined,
    async start() {
      server.process = start(["server", "--config.path", path, "--config.expand-env", ...auth]);
      await until(async () => (await request(`${server.admin}/ready`)).status === 200);
    },
    endpoints: async () => (await request(`${server.admin}/status/upstream/endpoints`)).json(),
  };
  await server.start();
  return server;
}

let web, tcp;
beforeAll(async () => {
  web = await startService();
  webSocketServer({ server: web.server }).on("connection", (socket) =>
    socket.on("message", (data) => socket.send(data)),
  );
  tcp = tcpServer((socket) => socket.pipe(socket).write("hello"));
  await once(tcp.listen(0, "127.0.0.1"), "listening");
});
afterAll(() => {
  web.close();
  tcp.close();
});

describe.skipIf(!pikoBin).each([
  ["Piko's agent and forward, our relay", startCulvert, piko],
  ["our agent and forward, Piko's server", piko, startCulvert],
])("%s", (_, startAsServer, startAsClient) => {
  let server;
  const clients = [];
  const client = (args) => clients[clients.push(startAsClient(args)) - 1];
  const agent = async (protocol, endpoint, port, allowed = [endpoint]) => {
    const connect = ["--connect.url", server.upstream, "--connect.token", await tokenFor(allowed)];
    return client(["agent", protocol, endpoint, `127.0.0.1:${port}`, ...connect]);
  };
  const call = (path, options = {}) =>
    request(server.proxy, { path, headers: { host: "web.example.com" }, ...options });
  const bothServed = () => until(async () => Object.keys(await server.endpoints()).length === 2);

  beforeAll(async () => {
    server = await startServer(startAsServer);
    await agent("http", "web", web.port);
    await agent("tcp", "raw", tcp.address().port);
    await bothServed();
  });
  afterAll(() => Promise.all([...clients, server.process].map((each) => each.stop("SIGKILL"))));

  test("a hundred requests at once arrive as sent", async () => {
    const replies = await Promise.all(
      Array.from({ length: 100 }, (_, n) => call(`/a%2Fb?n=${n}`, { method: "POST", body: `${n}` })),
    );
    for (const [n, reply] of replies.entries()) {
      expect(reply.json()).toMatchObject({
        url: `/a%2Fb?n=${n}`,
        body: `${n}`,
        headers: { host: "web.example.com" },
      });
    }
  });

  test("a body of many windows passes both ways", async () => {
    const body = randomBytes(2 * 1024 * 1024).toString("hex");
    expect(digest((await call("/", { method: "PUT", body })).json().body)).toBe(digest(body));
  });

  test("a WebSocket passes", async () => {
    const socket = connectWebSocket(server.proxy.replace("http", "ws"), {
      headers: { "x-piko-endpoint": "web" },
    });
    await once(socket, "open");
    const sent = randomBytes(1024 * 1024);
    socket.send(sent);
    expect(digest((await once(socket, "message"))[0])).toBe(digest(sent));
    socket.terminate();
  });

  test("forward carries TCP, the service speaking first", async () => {
    const port = await freePort();
    client(["forward", "tcp", `127.0.0.1:${port}`, "raw", "--connect.url", server.proxy]);
    const socket = await until(async () => {
      const attempt = connectTcp(port, "127.0.0.1");
      await once(attempt, "connect");
      return attempt;
    });
    const chunks = [];
    socket.on("data", (chunk) => chunks.push(chunk));
    await until(() => chunks.length > 0);
    const sent = randomBytes(2 * 1024 * 1024);
    socket.write(sent);
    await until(() => socket.bytesRead >= sent.length + 5);
    socket.destroy();
    expect(digest(Buffer.concat(chunks))).toBe(digest(Buffer.concat([Buffer.from("hello"), sent])));
  });

  test("a token for another endpoint stops the agent, with the reason", async () => {
    const refused = await agent("http", "private", web.port, ["web"]);
    expect(await refused.exited).toBe(1);
    expect(refused.output).toContain("endpoint not permitted");
  });

  test("the status command reads the other's admin port", async () => {
    const status = async (...words) => {
      const run = client(["server", "status", ...words, "--server.url", server.admin]);
      expect(await run.exited).toBe(0);
      return parse(run.stdout);
    };
    expect(await status("upstream", "endpoints")).toEqual({ raw: 1, web: 1 });
    expect(await status("cluster", "nodes")).toMatchObject({
      nodes: [{ id: "one", status: "active", upstreams: 2 }],
    });
    expect(await status("cluster", "node", "local")).toMatchObject({ endpoints: { raw: 1, web: 1 } });
    expect(await status("gossip", "nodes")).toMatchObject({ nodes: [{ id: "one", left: false }] });
    expect(JSON.stringify(await status("gossip", "node", "one"))).toContain("endpoint:web");
  });

  test("agents come back after the server is stopped and started", async () => {
    await server.process.stop();
    await server.start();
    await bothServed();
    expect((await call("/")).status).toBe(200);
  });

  test.runIf(startAsServer === piko)("our agent serves no policy that Piko would not enforce", async () => {
    const connect = ["--connect.url", server.upstream, "--connect.token", await tokenFor([])];
    const run = await runCulvert([
      "agent",
      "http",
      "guarded",
      `${web.port}`,
      "--basic-auth",
      "user:long-password",
      ...connect,
    ]);
    expect(run).toMatchObject({ code: 1, output: expect.stringMatching(/policy|modules/) });
    expect(run.output).not.toContain("serving");
  });
});

describe.skipIf(!pikoBin)("Piko and our relays", () => {
  test("every flag of its server is one of ours", async () => {
    const theirs = [...(await runPiko(["server", "--help"])).matchAll(/^ {6}(--[\w.-]+)/gm)].map(
      ([, flag]) => flag,
    );
    expect(theirs.length).toBeGreaterThan(80);
    expect(() =>
      parseFlags(
        theirs.map((flag) => `${flag}=1`),
        flagsOf(relaySchema),
      ),
    ).not.toThrow();
  });

  test("its agent is reached through a second relay", async () => {
    const first = await startRelay();
    const second = await startRelay([], { join: first });
    const agent = piko(["agent", "http", "Web", `127.0.0.1:${web.port}`, "--connect.url", first.upstream]);
    await until(async () => (await second.request("Web")).status === 200);
    expect((await second.request("Web", "/", { method: "POST", body: "hop" })).json().body).toBe("hop");
    await Promise.all([agent.stop("SIGKILL"), first.stop(), second.stop()]);
  });
});
