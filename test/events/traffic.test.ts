import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { echo, lookupLocalhost, openRequest, request, startService } from "../harness/http.ts";
import { connectWebSocket, tcpServer } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { call, decidedBy, sendMany, subscribe } from "./calls.ts";
import { startHook } from "./stand-ins.ts";

const large = randomBytes(3_000_000);
const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");
/** Responses that a test writes itself, by target. */
const held = new Map();
let stack;
let service;
let all;
let some;

const eventFor = async (path) =>
  (await until(() => all.events.find((event) => event.object.http?.request.url.path === path), path)).object;

async function hold(endpoint, path) {
  const outgoing = openRequest(stack.url(endpoint, path));
  outgoing.end();
  return { outgoing, reply: await until(() => held.get(path)) };
}

beforeAll(async () => {
  service = await startService(async (incoming, response) => {
    if (incoming.url.startsWith("/hold")) held.set(incoming.url, response);
    else if (incoming.url.startsWith("/large")) response.end(large);
    else if (incoming.url.startsWith("/digest"))
      response.end(digest(await buffer(incoming)) + incoming.headers["content-length"]);
    else echo(incoming, response.setHeader("set-cookie", ["a=s3cret; Path=/", "b=s3cret"]));
  });
  [stack, all, some] = await Promise.all([
    startStack({ env: { CULVERT_INSPECT: "off" } }),
    startHook(),
    startHook(),
  ]);
  await subscribe(
    stack,
    all.target,
    { type: "http_request_complete.v0" },
    { type: "tcp_connection_closed.v0" },
  );
  await subscribe(stack, some.target, {
    type: "http_request_complete.v0",
    filter: 'ev.conn.server_name.matches("^guarded\\\\.") && ev.http.response.status_code == 401',
    fields: ["basic_auth", "http.response.status_code"],
  });
  await call(stack, "PUT", "/inspector/inspected", { enabled: true });
  await Promise.all([
    stack.agent("plain", service.port),
    stack.agent("inspected", service.port),
    stack.agent("guarded", service.port, ["--basic-auth", "ann:correct-horse", "--compression"]),
  ]);
});
afterAll(async () => {
  await stack?.stop();
  for (const server of [service, all, some]) server?.close();
});

describe.concurrent("an event", () => {
  test("has the documented fields and no credential", async () => {
    const headers = { authorization: "Bearer s3cret", cookie: "id=s3cret", "user-agent": "tests" };
    const response = await request(stack.url("plain", "/fields?a=1&token=s3cret"), {
      method: "POST",
      headers,
      body: "12345",
    });
    const event = await eventFor("/fields");
    expect(event).toMatchObject({
      backend: { connection_reused: expect.any(Boolean) },
      conn: {
        client_ip: "127.0.0.1",
        server_name: "plain.localhost",
        server_port: Number(new URL(stack.edge).port),
      },
      http: {
        request: {
          method: "POST",
          body_length: 5,
          user_agent: "tests",
          url: { query: "a=1&token=[masked]", scheme: "http" },
        },
        response: { status_code: 200, body_length: response.bytes.length, cut_short: false },
      },
    });
    expect(event.http.response.headers["Set-Cookie"]).toEqual(["a=[masked]; Path=/", "b=[masked]"]);
    expect(JSON.stringify(event)).not.toContain("s3cret");
  });

  test("has the modules' fields, and is filtered and cut to the selection", async () => {
    const headers = { "accept-encoding": "gzip", "x-padding": "x".repeat(5000) };
    const response = await request(stack.url("guarded", "/allowed"), { auth: "ann:correct-horse", headers });
    const refused = await request(stack.url("guarded", "/refused"));
    expect(refused.headers["content-length"]).toBe(`${refused.bytes.length}`);
    const event = await eventFor("/allowed");
    expect(event).toMatchObject({
      basic_auth: { decision: "allow", username: "ann" },
      compression: { algorithm: "gzip" },
    });
    expect(event.compression.bytes_saved).toBeGreaterThan(4000);
    expect(event.http.response.body_length).toBe(response.bytes.length);
    await until(() => some.events.length > 0);
    expect(some.events.map(({ principal, object }) => [principal, object])).toEqual([
      [null, { basic_auth: { decision: "block" }, http: { response: { status_code: 401 } } }],
    ]);
  });

  test("shows a header's bytes as UTF-8", async () => {
    const headers = { "x-name": Buffer.from("Zoë 李").toString("latin1") };
    await request(stack.url("plain", "/letters"), { headers });
    expect((await eventFor("/letters")).http.request.headers["X-Name"]).toEqual(["Zoë 李"]);
  });

  test("tells of a closed TCP connection", async () => {
    const server = tcpServer((socket) => socket.once("data", () => socket.end("pong!!")));
    await once(server.listen(0, "127.0.0.1"), "listening");
    await stack.agent("db", server.address().port, [], { protocol: "tcp" });
    const socket = connectWebSocket(`${stack.edge.replace("http", "ws")}/_piko/v1/tcp/db`, {
      lookup: lookupLocalhost,
    });
    await once(socket, "open");
    socket.send(Buffer.from("ping"));
    await once(socket, "close");
    server.close();
    const event = await until(() =>
      all.events.find(({ event_type }) => event_type === "tcp_connection_closed.v0"),
    );
    expect(event.object).toMatchObject({
      endpoint: "db",
      conn: { bytes_in: 4, bytes_out: 6, client_ip: "127.0.0.1" },
    });
  });
});

describe.concurrent.each(["plain", "inspected"])("while %s traffic is watched", (endpoint) => {
  test("a large download keeps its bytes and its length", async () => {
    const { bytes, headers } = await request(stack.url(endpoint, `/large/${endpoint}`));
    expect([digest(bytes), headers["content-length"]]).toEqual([digest(large), "3000000"]);
    expect((await eventFor(`/large/${endpoint}`)).http.response).toMatchObject({
      body_length: 3_000_000,
      cut_short: false,
    });
  });

  test.each(["3000000", undefined])("an upload of length %s arrives whole", async (length) => {
    const path = `/digest/${endpoint}/${length}`;
    const headers = length ? {} : { "transfer-encoding": "chunked" };
    const { text } = await request(stack.url(endpoint, path), { method: "PUT", headers, body: large });
    expect(text).toBe(digest(large) + length);
    expect((await eventFor(path)).http.request.body_length).toBe(3_000_000);
  });

  test("a stream arrives as it is written", async () => {
    const path = `/hold/${endpoint}/stream`;
    const { outgoing, reply } = await hold(endpoint, path);
    reply.write("one");
    const [response] = await once(outgoing, "response");
    expect(`${await once(response, "data")}`).toBe("one");
    reply.end("two");
    await once(response.resume(), "end");
    expect((await eventFor(path)).http.response).toMatchObject({ body_length: 6, cut_short: false });
  });

  describe.each([undefined, 1_000_000])("with length %s", (length) => {
    const begin = async (path) => {
      const { outgoing, reply } = await hold(endpoint, path);
      reply.writeHead(200, length && { "content-length": length }).write(large.subarray(0, 100_000));
      const [response] = await once(outgoing, "response");
      let received = 0;
      response.on("data", (chunk) => (received += chunk.length)).on("error", () => {});
      await until(() => received === 100_000);
      return { response, reply };
    };

    test("a reply cut short fails at the client", async () => {
      const path = `/hold/${endpoint}/cut/${length}`;
      const { response, reply } = await begin(path);
      reply.destroy();
      await until(() => response.destroyed);
      expect(response.complete).toBe(false);
      expect((await eventFor(path)).http.response.cut_short).toBe(true);
    });

    test("a client that leaves a silent stream cancels it", async () => {
      const path = `/hold/${endpoint}/left/${length}`;
      const { response, reply } = await begin(path);
      response.destroy();
      await until(() => reply.destroyed, "the service to see the client leave", 10_000);
      expect((await eventFor(path)).http.response.cut_short).toBe(true);
    });
  });

  test("a client that leaves before the response is recorded", async () => {
    const path = `/hold/${endpoint}/early`;
    const { outgoing, reply } = await hold(endpoint, path);
    outgoing.destroy();
    await until(() => reply.destroyed, "the service to see the client leave", 10_000);
    expect((await eventFor(path)).http.response).toMatchObject({ status_code: 0, cut_short: true });
  });
});

test("a raw dial that an IP rule blocks is told as a closed connection", async () => {
  await stack.agent("fenced", service.port, ["--cidr-deny", "127.0.0.0/8"], { protocol: "tcp" });
  const socket = connectWebSocket(`${stack.edge.replace("http", "ws")}/_piko/v1/tcp/fenced`, {
    lookup: lookupLocalhost,
  });
  expect(`${await once(socket, "error")}`).toContain("403");
  const event = await until(() => all.events.find(({ object }) => object.endpoint === "fenced"));
  expect(event).toMatchObject({
    event_type: "tcp_connection_closed.v0",
    object: { conn: { bytes_in: 0, client_ip: "127.0.0.1" }, ip_policy: { decision: "block" } },
  });
});

test.runIf(process.env.FRONT_DOOR === "relay")("the relay decided every request so far", async () => {
  expect(await decidedBy(stack, "relay")).toBeGreaterThan(0);
  expect(await decidedBy(stack, "edge")).toBe(0);
});

test("the charts count requests and errors by endpoint, but not by names that nobody serves", async () => {
  const figures = async (query) => call(stack, "GET", `/traffic_stats?${query}`);
  await stack.agent("charted", service.port, ["--basic-auth", "ann:correct-horse"]);
  await sendMany(stack, "nobody", 3);
  await sendMany(stack, "charted", 5);
  await sendMany(stack, "charted", 20, { authorization: `Basic ${btoa("ann:correct-horse")}` });
  await until(async () => (await figures("endpoint=Charted")).total.requests === 25);
  for (const [range, length] of Object.entries({ "5m": 30, "1h": 60, "24h": 96, "7d": 84 })) {
    const { points, total } = await figures(`endpoint=charted&range=${range}`);
    expect(total).toMatchObject({ requests: 25, client_errors: 5, server_errors: 0 });
    expect(total.p99_ms).toBeGreaterThan(0);
    expect([points.length, points.reduce((sum, point) => sum + point.requests, 0)]).toEqual([length, 25]);
  }
  const { total, endpoints } = await figures("");
  expect(total.server_errors).toBeGreaterThanOrEqual(3);
  expect(endpoints.map(({ endpoint }) => endpoint)).toContain("charted");
  expect(endpoints.map(({ endpoint }) => endpoint)).not.toContain("nobody");
});
