import { once } from "node:events";
import { SignJWT } from "jose";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { forward, listen } from "../../relay/agent/sdk.ts";
import { agentLimits } from "../../shared/limits/agent.ts";
import { relayLimits } from "../../shared/limits/relay.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { request, startService } from "../harness/http.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTcp, connectTls, connectWebSocket, tcpServer, webSocketServer } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { make, tlsPortOf } from "../ports/clients.ts";

const names = (count, prefix = "e") => Array.from({ length: count }, (_, index) => `${prefix}${index}`);

/** A load balancer that counts its connections, and sends each new one to `target`. */
async function startBalancer(target) {
  const balancer = { target, opened: 0, open: 0, url: "" };
  const server = tcpServer((near) => {
    balancer.opened++;
    balancer.open++;
    const far = connectTcp(Number(new URL(balancer.target).port), "127.0.0.1");
    near.pipe(far).pipe(near);
    far.on("close", () => near.destroySoon());
    near.on("close", () => void [balancer.open--, far.destroySoon()]);
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  balancer.url = `http://127.0.0.1:${server.address().port}`;
  return balancer;
}

/** A tunnel that answers with its own name, until the test ends. */
function serve(name, options) {
  const opening = listen(name, (_, response) => response.end(name), options);
  onTestFinished(() => opening.then((tunnel) => tunnel.close(0)).catch(() => {}));
  return opening;
}

describe("on a relay that checks JWTs", () => {
  const secret = "a-secret-of-at-least-32-bytes-length";
  const sign = (claims = {}) =>
    new SignJWT(claims).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(secret));
  const flags = ["--upstream.auth.hmac-secret-key", secret, "--proxy.access-log.disable"];
  let relay;
  beforeAll(async () => {
    relay = await startRelay(flags);
  });
  afterAll(() => relay.stop());

  const through = async (claims?, target = relay) => {
    const balancer = await startBalancer(target.upstream);
    return { balancer, options: { url: balancer.url, token: await sign(claims) } };
  };

  test("300 endpoints share one connection, which closes with the last of them", async () => {
    const { balancer, options } = await through();
    const [last, ...others] = await Promise.all(names(300).map((name) => serve(name, options)));
    const replies = await Promise.all(names(300).map((name) => relay.request(name)));
    expect(replies.map(({ text }) => text)).toEqual(names(300));
    await Promise.all(others.map((tunnel) => tunnel.close(0)));
    expect([(await relay.request("e0")).text, balancer.opened]).toEqual(["e0", 1]);
    await last.close(0);
    await until(() => balancer.open === 0);
  });

  test("the token's claim is checked for each endpoint, and another token gets another connection", async () => {
    const { balancer, options } = await through({ piko: { endpoints: ["mine", "also"] } });
    const [first, mine] = [serve("theirs", options), serve("mine", options)];
    await expect(first).rejects.toMatchObject({ code: "ERR_CULVERT_ENDPOINT_NOT_PERMITTED" });
    await mine;
    await expect(serve("theirs", options)).rejects.toMatchObject({
      code: "ERR_CULVERT_ENDPOINT_NOT_PERMITTED",
    });
    await serve("also", options);
    expect([(await relay.request("mine")).text, balancer.opened]).toEqual(["mine", 2]);
    await serve("theirs", { ...options, token: await sign() });
    expect(balancer.opened).toBe(3);
  });

  test("every endpoint ends when the token expires", async () => {
    const { options } = await through({ exp: Math.ceil(Date.now() / 1000) + 2 });
    const tunnels = await Promise.all(names(3, "brief").map((name) => serve(name, options)));
    for (const { closed } of tunnels)
      expect(await closed).toMatchObject({ code: "ERR_CULVERT_EXPIRED_TOKEN" });
  });

  test("a sick endpoint is out of rotation by itself, and one that drains finishes its request", async () => {
    const { balancer, options } = await through();
    const held = [];
    const service = await startService(({ url }, response) =>
      url === "/health" ? response.writeHead(500).end() : held.push(response),
    );
    await serve("well", options);
    const sick = await forward("sick", service.port, {
      ...options,
      healthCheck: { path: "/health", intervalMs: 1000, timeoutMs: 1000 },
    });
    const slow = await forward("slow", service.port, options);
    const reply = relay.request("slow");
    await until(() => held.length > 0);
    const closing = slow.close();
    expect((await relay.request("sick")).status).toBe(502);
    expect((await relay.request("well")).text).toBe("well");
    held[0].end("finished");
    expect([(await reply).text, held.length, balancer.opened]).toEqual(["finished", 1, 1]);
    await Promise.all([closing, sick.close(), service.close()]);
  });

  test("max_tunnels counts endpoints, and a relay that drains moves them all to one new connection", async () => {
    const small = await startRelay([...flags, "--upstream.max-tunnels", "3"]);
    onTestFinished(() => small.stop());
    const { balancer, options } = await through({}, small);
    await Promise.all(names(3, "moving").map((name) => serve(name, options)));
    await expect(serve("extra", { ...options, connectTimeoutMs: 1 })).rejects.toMatchObject({
      code: "ERR_CULVERT_TOO_MANY_TUNNELS",
    });
    const { opened } = balancer;
    balancer.target = relay.upstream;
    expect(await small.process.stop()).toBe(0);
    for (const name of names(3, "moving")) await until(async () => (await relay.request(name)).text === name);
    expect(balancer.opened).toBe(opened + 1);
  });

  test("a hello with no endpoint, or past the limit on those waiting, is refused by itself", async () => {
    const headers = {
      authorization: `Bearer ${await sign()}`,
      "culvert-protocol": "1",
      "culvert-sharing": "1",
    };
    const socket = connectWebSocket(`${relay.upstream}/piko/v1/upstream/raw`, { headers });
    onTestFinished(() => socket.terminate());
    const answers = [];
    socket.on("message", (data, binary) => binary || answers.push(JSON.parse(data)));
    await once(socket, "open");
    const endpoints = [undefined, undefined, ...names(4 * relayLimits.openingChannels, "raw")];
    const hello = { type: "hello", protocol: "http", agent: { version: "0", os: "" } };
    socket._socket.cork();
    for (const [index, endpoint] of endpoints.entries())
      socket.send(JSON.stringify({ ...hello, endpoint, channel: index + 1 }));
    socket._socket.uncork();
    await until(() => answers.length === endpoints.length);
    const codes = answers.sort((a, b) => a.channel - b.channel).map(({ type, error }) => error?.code ?? type);
    expect(codes.slice(0, 3)).toEqual(["welcome", "ERR_CULVERT_INVALID_ENDPOINT", "welcome"]);
    expect(codes).toContain("ERR_CULVERT_RELAY_BUSY");
  });
});

test("with a relay that does not share, each tunnel has a connection, and only so many open at a time", async () => {
  const server = webSocketServer({ host: "127.0.0.1", port: 0 });
  await once(server, "listening");
  onTestFinished(() => server.close());
  const [waiting, hellos] = [[], []];
  let most = 0;
  server.on("headers", (lines) => lines.push("culvert-protocol: 1"));
  server.on("connection", (socket) =>
    socket.once("message", (data) => {
      hellos.push(JSON.parse(data));
      most = Math.max(most, waiting.push(socket));
    }),
  );
  const url = `http://127.0.0.1:${server.address().port}`;
  const opening = Promise.all(names(100).map((name) => serve(name, { url })));
  await until(() => most > agentLimits.openingTunnels);
  await until(() => {
    for (const socket of waiting.splice(0)) socket.send('{"type":"welcome"}');
    return hellos.length === 100;
  });
  await opening;
  // The first dial, which finds out whether the relay shares, is beside the limit.
  expect([most, server.clients.size]).toEqual([agentLimits.openingTunnels + 1, 100]);
  expect(hellos.filter((hello) => "channel" in hello)).toEqual([]);
});

describe("behind the edge", () => {
  const authority = makeAuthority();
  let stack;
  beforeAll(async () => {
    const { certPath, keyPath } = authority.issue("operator", "DNS:localhost,DNS:web.localhost");
    const relayArgs = [
      "--ports.tls.certs",
      certPath,
      "--ports.tls.keys",
      keyPath,
      "--ports.tls.accept-agents",
    ];
    stack = await startStack({ relayArgs });
  });
  afterAll(() => stack.stop());

  test("each endpoint has its own policy, bind rule, commands and revocation", async () => {
    const balancer = await startBalancer(stack.upstream);
    const acl = (...endpoints) => ({ acl: endpoints.map((name) => `bind:${name}.localhost`) });
    const { id, token } = await make(stack, "/credentials", acl("open", "locked", "stopped", "revoked"));
    const options = { url: balancer.url, token };
    const [open, locked, stopped, revoked] = await Promise.all([
      serve("open", options),
      serve("locked", { ...options, policy: { basic_auth: ["ann:a-long-password"] } }),
      serve("stopped", { ...options, metadata: "to stop" }),
      serve("revoked", options),
    ]);
    await expect(serve("unlisted", options)).rejects.toMatchObject({ kind: { status: 403 } });
    const sessions = (await stack.call("GET", "/tunnel_sessions")).json().tunnel_sessions;
    const session = sessions.find(({ metadata }) => metadata === "to stop");
    expect((await stack.call("POST", `/tunnel_sessions/${session.id}/stop`, {})).status).toBe(204);
    expect(await stopped.closed).toBeUndefined();
    await stack.call("PATCH", `/credentials/${id}`, acl("open", "locked"));
    expect(await revoked.closed).toMatchObject({ kind: { status: 403 } });
    const replies = await Promise.all([request(open.url), request(locked.url)]);
    expect([...replies.map(({ status }) => status), balancer.opened]).toEqual([200, 401, 1]);
  });

  test("a visitor's handshake overtakes those of a crowd of agents, all of which finish", async () => {
    await serve("web", { url: stack.upstream, token: stack.authtoken });
    const sockets = await Promise.all(
      names(301).map(async () => {
        const socket = connectTcp(tlsPortOf(stack.relays[0], ""));
        onTestFinished(() => void socket.destroy());
        await once(socket, "connect");
        return socket;
      }),
    );
    const order = [];
    const shake = (socket, servername) =>
      once(connectTls({ socket, servername, ca: authority.cert }), "secureConnect").then(() =>
        order.push(servername),
      );
    // Stopped, the relay finds every ClientHello at once, with the visitor's last.
    process.kill(stack.relays[0].pid, "SIGSTOP");
    const handshakes = sockets.map((socket, index) =>
      shake(socket, index < 300 ? "localhost" : "web.localhost"),
    );
    await until(() => sockets.every(({ bytesWritten }) => bytesWritten > 0)).finally(() =>
      process.kill(stack.relays[0].pid, "SIGCONT"),
    );
    await Promise.all(handshakes);
    expect(order.indexOf("web.localhost")).toBeLessThan(150);
  });
});
