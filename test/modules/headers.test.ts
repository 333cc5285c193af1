import { once } from "node:events";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { templateVariables } from "../../shared/policy/policy.ts";
import { echo, freePort, request, startService } from "../harness/http.ts";
import { webSocketServer } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { basic, openSocket, outcome, requestWithFacts } from "./edge.ts";

let stack, service;
const flags = (name, values) => values.flatMap((value) => [`--${name}`, value]);

beforeAll(async () => {
  service = await startService((incoming, response) => {
    response.setHeader("set-cookie", "own=1");
    response.setHeader("x-secret", ["a", "b"]);
    response.setHeader("x-kept", "own");
    response.setHeader("x-replaced", "own");
    return echo(incoming, response);
  });
  webSocketServer({ server: service.server }).on("connection", (socket, { headers }) => {
    socket.on("message", () => socket.send(headers["x-many"]));
  });
  stack = await startStack();
  await stack.agent("edit", service.port, [
    ...flags("request-header-add", [
      "X-Many: 1",
      "x-many:2",
      "x-replaced: new",
      "host: inner.example:81",
      "x-name: zoë ✓",
    ]),
    ...flags("request-header-remove", ["X-Secret,x-replaced", "user-agent"]),
    ...flags("response-header-add", ["set-cookie: a=1", "set-cookie: b=2", "x-kept: new", "x-replaced: new"]),
    ...flags("response-header-remove", ["X-SECRET", "x-replaced"]),
  ]);
});
afterAll(async () => {
  service.close();
  await stack?.stop();
});

describe.concurrent("headers", () => {
  test("are added, removed and replaced in both directions", async () => {
    const headers = { "x-many": "0", "x-secret": "s", "x-replaced": "old", "user-agent": "test" };
    const reply = await request(stack.url("edit"), { headers });
    const got = reply.json().headers;
    expect(got).toMatchObject({ "x-many": "0, 1, 2", "x-replaced": "new", host: "inner.example:81" });
    expect(Buffer.from(got["x-name"], "latin1").toString()).toBe("zoë ✓");
    expect(got["x-forwarded-host"]).toBe(new URL(stack.url("edit")).host);
    expect([got["x-secret"], got["user-agent"], reply.headers["x-secret"]]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
    expect(reply.headers).toMatchObject({
      "set-cookie": ["own=1", "a=1", "b=2"],
      "x-kept": "own, new",
      "x-replaced": "new",
    });
  });

  test("apply to a WebSocket's handshake", async () => {
    const { socket, headers } = await openSocket(stack.url("edit"));
    expect(headers["x-kept"]).toBe("new");
    socket.send("?");
    expect(String((await once(socket, "message"))[0])).toBe("1, 2");
    socket.terminate();
  });

  test("can change the X-Forwarded headers", async () => {
    await stack.agent("forwarded", service.port, [
      ...["--request-header-remove", "x-forwarded-for,x-forwarded-proto"],
      ...["--request-header-add", "x-forwarded-proto: https"],
    ]);
    const { headers } = (
      await request(stack.url("forwarded"), { headers: { "x-forwarded-for": "192.0.2.1" } })
    ).json();
    expect([headers["x-forwarded-for"], headers["x-forwarded-proto"]]).toEqual([undefined, "https"]);
  });

  test("are on other modules' replies and on errors", async () => {
    const added = ["--response-header-add", "seen: ${.http.response.status_code} ${.basic_auth.decision}"];
    await stack.agent("dead", await freePort(), ["--basic-auth", "ann:password-1", ...added]);
    expect((await request(stack.url("dead"))).headers.seen).toBe("401 block");
    expect((await request(stack.url("dead"), { headers: basic("ann:password-1") })).headers.seen).toBe(
      "502 allow",
    );
  });

  test("fill in every variable", async () => {
    await stack.agent("all", service.port, [
      ...flags(
        "response-header-add",
        [...templateVariables].map((name) => `v.${name}: \${.${name}}`),
      ),
      ...[
        "--request-header-add",
        "id: ${.ngrok.request_id}",
        "--basic-auth",
        "ann:password-1",
        "--cidr-allow",
        "192.0.2.0/24",
      ],
      ...[
        "--compression",
        "--circuit-breaker",
        "0.5",
        "--rate-limit",
        "9",
        "--verify-webhook",
        "gitlab",
        "--verify-webhook-secret",
        "t",
      ],
    ]);
    const facts = { target: "/a%0D%0Ab?c=1?2", tls: { version: "TLSv1.3", cipherSuite: "AEAD" } };
    const reply = await requestWithFacts(stack, "all", facts, {
      ...basic("ann:password-1"),
      "user-agent": "${.conn.id}",
      "x-gitlab-token": "t",
    });
    expect(outcome(reply)).toBe("200");
    const filled = [...templateVariables]
      .map((name) => [name, reply.headers[`v.${name}`]])
      .filter(([, value]) => value);
    const number = expect.stringMatching(/^\d+(\.\d+)?$/);
    const time = expect.stringMatching(/^\d{4}-.*Z$/);
    const { id } = reply.json().headers;
    expect(id).toMatch(/^req_\w{27}$/);
    expect(Object.fromEntries(filled)).toEqual({
      "backend.connection_reused": "false",
      "backend.dial_duration": number,
      "backend.id": stack.relays[0].nodeId,
      "basic_auth.decision": "allow",
      "basic_auth.username": "ann",
      "circuit_breaker.decision": "allow",
      "compression.algorithm": "none",
      "compression.bytes_saved": "0",
      "conn.bytes_in": "0",
      "conn.bytes_out": `${reply.bytes.length}`,
      "conn.client_ip": "192.0.2.1",
      "conn.duration": number,
      "conn.end_ts": time,
      "conn.id": id.replace("req", "conn"),
      "conn.server_name": "all.localhost",
      "conn.server_port": "443",
      "conn.start_ts": time,
      "http.request.method": "GET",
      "http.request.url.host": "all.localhost",
      "http.request.url.path": "/a%0D%0Ab",
      "http.request.url.query": "c=1?2",
      "http.request.url.raw": "https://all.localhost/a%0D%0Ab?c=1?2",
      "http.request.url.scheme": "https",
      "http.request.user_agent": "${.conn.id}",
      "http.request.version": "HTTP/1.1",
      "http.request_id": id,
      "http.response.status_code": "200",
      "ip_policy.decision": "allow",
      "ip_policy.matching_rule": "192.0.2.0/24",
      "ngrok.client_ip": "192.0.2.1",
      "ngrok.request_id": id,
      "rate_limit.decision": "allow",
      "tls.cipher_suite": "AEAD",
      "tls.version": "TLSv1.3",
      "webhook_validation.decision": "allow",
      "webhook_verification.decision": "allow",
    });
  });

  test("a Host built from variables must be a host name", async () => {
    await stack.agent("host", service.port, [
      "--request-header-add",
      "host: ${.http.request.url.query}.example",
    ]);
    expect((await request(stack.url("host", "/?a"))).json().headers.host).toBe("a.example");
    expect(outcome(await request(stack.url("host", "/?a/b")))).toBe("400 BAD_HOST_VALUE");
  });
});
