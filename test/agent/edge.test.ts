import { writeFileSync } from "node:fs";
import net from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { SignJWT } from "jose";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { listen } from "../../relay/agent/sdk.ts";
import { echo, request, startService } from "../harness/http.ts";
import { runCulvert, startCulvert, tempFolder } from "../harness/process.ts";
import { connectTcp } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";

let stack;
let service;
beforeAll(async () => {
  [stack, service] = await Promise.all([startStack(), startService()]);
});
afterAll(() => Promise.all([stack.stop(), service.close()]));

describe.concurrent("behind the edge", () => {
  test("http prints a URL that works at once, with its modules and Host", async () => {
    const flags = ["--domain", "app.localhost", "--host-header", "rewrite", "--basic-auth", "ann:a,password"];
    const agent = startCulvert(["http", `${service.port}`, ...flags, ...stack.connect()]);
    const [, url] = await agent.waitFor(/^serving (\S+) ->/m);
    expect(new URL(url).href).toBe(stack.url("app"));
    expect((await request(url)).status).toBe(401);
    const { headers } = (await request(url, { auth: "ann:a,password" })).json();
    expect([headers.host, headers["x-forwarded-host"]]).toEqual([
      `localhost:${service.port}`,
      new URL(url).host,
    ]);
    expect(await agent.stop()).toBe(0);
  });

  test("basic auth from a file lets a preflight through, and nothing else", async () => {
    const path = join(tempFolder(), "culvert.yml");
    const guard = 'basic_auth: {users: ["ann:${PW}"], allow_options: true}';
    const api = await startService((_, response) => response.writeHead(204).end());
    writeFileSync(
      path,
      `version: 2\ntunnels:\n  api:\n    addr: ${api.port}\n    domain: cors\n    ${guard}\n`,
    );
    const args = ["start", "--all", "--config", path, "--config.expand-env", ...stack.connect()];
    const unset = await runCulvert(args);
    expect([unset.code, unset.stderr]).toEqual([1, expect.stringContaining(":6: the variable PW is unset")]);

    const agent = startCulvert(args, { env: { PW: "long-password" } });
    await agent.waitFor(/^serving /m);
    const asked = [{ method: "OPTIONS" }, {}, { auth: "ann:long-password" }];
    const replies = await Promise.all(asked.map((options) => request(stack.url("cors"), options)));
    expect(replies.map(({ status }) => status)).toEqual([204, 401, 204]);
    await Promise.all([agent.stop(), api.close()]);
  });

  test.each([
    [{ basic_auth: undefined }, "basic_auth is empty"],
    [{ basic_auth: [`ann:${process.env.NO_SUCH_PASSWORD}`] }, "basic_auth[0] is empty"],
    [{ oauth: { provider: "google", allow_emails: [] } }, "oauth.allow_emails is empty"],
    [{ ip_restriction: { allow_cidrs: undefined, deny_cidrs: ["192.0.2.1"] } }, "allow_cidrs is empty"],
  ])("the SDK refuses the empty guard in %o", async (policy, message) => {
    const options = { url: stack.upstream, token: stack.authtoken, policy };
    await expect(listen("empty", echo, options)).rejects.toThrow(message);
  });

  test("the SDK's policy runs", async () => {
    const policy = { response_header: { add: ["x-from: policy"] } };
    const tunnel = await listen("sdk", echo, { url: stack.upstream, token: stack.authtoken, policy });
    expect((await request(tunnel.url)).headers["x-from"]).toBe("policy");
    await tunnel.close();
  });

  test("forward needs the token that a TCP endpoint's policy asks for", async () => {
    const secret = "a-secret-of-at-least-32-bytes-length";
    const options = {
      url: stack.upstream,
      token: stack.authtoken,
      policy: { jwt: { hmac_secret_key: secret } },
    };
    const tunnel = await listen(
      "db",
      net.createServer((socket) => socket.end("welcome")),
      options,
    );
    const token = await new SignJWT({}).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(secret));
    const through = async (...flags) => {
      const forward = startCulvert(["forward", "tcp", "0", "db", "--connect.url", stack.edge, ...flags]);
      const [, port] = await forward.waitFor(/^serving 127.0.0.1:(\d+)/m);
      const heard = await text(connectTcp(Number(port), "127.0.0.1")).catch((error) => error.code);
      await forward.stop();
      return [heard, /the relay refused the token/.test(forward.stderr)];
    };
    expect(await Promise.all([through("--connect.token", token), through()])).toEqual([
      ["welcome", false],
      ["ECONNRESET", true],
    ]);
    await tunnel.close();
  });

  test("the API restarts and stops an agent, and hears why it does not update", async () => {
    const agent = await stack.agent("managed", service.port, ["--metadata", "managed"]);
    const sessions = async () => {
      const { tunnel_sessions } = (await stack.call("GET", "/tunnel_sessions")).json();
      return tunnel_sessions.filter(({ metadata }) => metadata === "managed").map(({ id }) => id);
    };
    const command = (id, name) => stack.call("POST", `/tunnel_sessions/${id}/${name}`, {});
    const first = await until(async () => (await sessions())[0]);
    expect((await command(first, "update")).text).toContain("does not update itself");
    expect((await command(first, "restart")).status).toBe(204);
    const second = await until(async () => (await sessions()).find((id) => id !== first));
    expect((await request(stack.url("managed"))).status).toBe(200);
    expect((await command(second, "stop")).status).toBe(204);
    expect(await agent.exited).toBe(0);
  });
});
