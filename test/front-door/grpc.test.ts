import { once } from "node:events";
import { createSecureServer, createServer } from "node:http2";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { forward } from "../../relay/agent/sdk.ts";
import { echo, freePort, request, startService } from "../harness/http.ts";
import { connectHttp2, replyOn } from "../harness/http2.ts";
import { runCulvert, startCulvert } from "../harness/process.ts";
import { acceptsResets, connectWebSocket, webSocketServer } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";
import { make } from "../ports/clients.ts";
import { mebibyte, source, stalledAt, verify } from "../traffic/bulk.ts";
import { deploy, domain } from "./deployment.ts";

const same = (bytes) => Buffer.from(bytes);
const method = (name, requestStream, responseStream) => ({
  ...{ path: `/test.Words/${name}`, requestStream, responseStream },
  ...{
    requestSerialize: same,
    requestDeserialize: String,
    responseSerialize: same,
    responseDeserialize: String,
  },
});
const definition = {
  one: method("One", false, false),
  down: method("Down", false, true),
  up: method("Up", true, false),
  both: method("Both", true, true),
};
const Words = grpc.makeGenericClientConstructor(definition, "Words");
const metadataOf = (entries) => {
  const metadata = new grpc.Metadata();
  for (const [name, value] of entries) metadata.add(name, value);
  return metadata;
};
const login = (...more) => metadataOf([["authorization", `Basic ${btoa("ann:password-1")}`], ...more]);
const calls = [];
const closers = [];
let site, token, server, grpcPort, download;

async function startGrpc(port) {
  server = new grpc.Server({ "grpc.max_concurrent_streams": 10, "grpc.max_receive_message_length": -1 });
  server.addService(definition, {
    one(call, done) {
      calls.push(call);
      if (call.request === "missing") return done({ code: grpc.status.NOT_FOUND, details: "no such wörd" });
      done(null, call.request.toUpperCase(), metadataOf([["sum-bin", Buffer.from([0, 255])]]));
    },
    down(call) {
      for (const letter of call.request) call.write(letter);
      call.emit("error", { code: grpc.status.OUT_OF_RANGE, details: "no more" });
    },
    up: async (call, done) => done(null, (await call.toArray()).join("+")),
    both(call) {
      calls.push(call);
      call.on("data", (word) => (word === "stop" ? call.end() : call.write(word.toUpperCase())));
      call.on("end", () => call.end());
    },
  });
  return promisify(server.bindAsync).call(
    server,
    `127.0.0.1:${port}`,
    grpc.ServerCredentials.createInsecure(),
  );
}

function clientAt(relay) {
  const name = `words.${domain}`;
  const client = new Words(
    site.relays[relay].addresses.tls,
    grpc.credentials.createSsl(Buffer.from(site.authority.cert)),
    {
      ...{ "grpc.ssl_target_name_override": name, "grpc.default_authority": name },
      ...{ "grpc.enable_http_proxy": 0, "grpc.max_receive_message_length": -1 },
    },
  );
  closers.push(() => client.close());
  return Object.assign(client, {
    ask: (word, metadata = login()) => promisify(client.one).call(client, word, metadata),
  });
}

async function open(name, address, options) {
  const settings = { url: site.relays[0].upstream, token, upstreamProtocol: "http2", ...options };
  const tunnel = await forward(name, address, settings);
  closers.push(() => tunnel.close(0));
}

beforeAll(async () => {
  grpcPort = await startGrpc(await freePort());
  site = await deploy();
  ({ token } = await make(site.edge, "/credentials"));
  const modules = ["--basic-auth", "ann:password-1", "--compression", "--request-header-add", "x-added: in"];
  const agent = startCulvert([
    ...["http", `127.0.0.1:${grpcPort}`, "--domain", "words", "--upstream-protocol", "http2", ...modules],
    ...[
      "--response-header-add",
      "x-added: out",
      "--connect.url",
      site.relays[0].upstream,
      "--authtoken",
      token,
    ],
  ]);
  closers.push(() => agent.stop("SIGKILL"));
  await agent.waitFor(/https:\/\/words/);
  await site.decides(1, "words");
});
afterAll(async () => {
  await Promise.all(closers.map((close) => close()));
  await site?.stop();
  server.forceShutdown();
});

describe.each([
  ["at the relay that holds the tunnel", 0],
  ["across two relays", 1],
])("gRPC through modules, %s", (_, relay) => {
  test("a unary call, with metadata, a deadline and trailers", async () => {
    const deadline = Date.now() + 50_000;
    const reply = {};
    const call = clientAt(relay).one(
      "word",
      login(["id-bin", Buffer.from([1, 200])]),
      { deadline },
      (_, word) => Object.assign(reply, { word }),
    );
    const [[metadata], [status]] = await Promise.all([once(call, "metadata"), once(call, "status")]);
    expect([reply.word, status.code, metadata.get("x-added")]).toEqual(["WORD", 0, ["out"]]);
    expect(status.metadata.get("sum-bin")).toEqual([Buffer.from([0, 255])]);
    expect(calls.at(-1).metadata.getMap()).toMatchObject({
      "x-added": "in",
      "id-bin": Buffer.from([1, 200]),
    });
    expect(calls.at(-1).getDeadline()).toBeLessThan(deadline + 30_000);
  });

  test("an error with no message, and a refusal by a module", async () => {
    const client = clientAt(relay);
    await expect(client.ask("missing")).rejects.toMatchObject({
      code: grpc.status.NOT_FOUND,
      details: "no such wörd",
    });
    await expect(client.ask("word", metadataOf([]))).rejects.toMatchObject({
      code: grpc.status.UNAUTHENTICATED,
    });
  });

  test("a stream from the server, which ends in its status", async () => {
    const letters = [];
    const call = clientAt(relay).down("abc", login());
    const [error] = await once(
      call.on("data", (letter) => letters.push(letter)),
      "error",
    );
    expect([letters, error.code]).toEqual([["a", "b", "c"], grpc.status.OUT_OF_RANGE]);
  });

  test("a stream from the client", async () => {
    const joined = new Promise((resolve) => {
      const call = clientAt(relay).up(login(), (error, words) => resolve(error ?? words));
      call.write("a");
      call.end("b");
    });
    expect(await joined).toBe("a+b");
  });

  test.each(["client", "server"])("a stream both ways, turn by turn, which the %s ends", async (side) => {
    const call = clientAt(relay).both(login());
    for (const word of ["a", "b".repeat(mebibyte), "c"]) {
      call.write(word);
      expect((await once(call, "data"))[0] === word.toUpperCase()).toBe(true);
    }
    if (side === "client") call.end();
    else call.write("stop");
    expect((await once(call, "status"))[0].code).toBe(0);
  });

  test("a call that is cancelled is so at the server", async () => {
    const call = clientAt(relay)
      .both(login())
      .on("error", () => {});
    call.write("a");
    await once(call, "data");
    const served = calls.at(-1);
    expect(served.cancelled).toBe(false);
    call.cancel();
    await until(() => served.cancelled);
  });

  test("more calls at once than the server allows on one connection", async () => {
    const client = clientAt(relay);
    const open = Array.from({ length: 35 }, () => client.both(login()));
    for (const call of open) call.write("a");
    await Promise.all(open.map((call) => once(call, "data")));
    const statuses = await Promise.all(open.map((call) => once(call.end(), "status")));
    expect(statuses.map(([{ code }]) => code)).toEqual(open.map(() => 0));
  });
});

test("a server that dies fails its calls, and is used again once it is back", async () => {
  const client = clientAt(0);
  const call = client.both(login());
  call.write("a");
  await once(call, "data");
  server.forceShutdown();
  expect((await once(call, "error"))[0].code).not.toBe(0);
  await expect(client.ask("word")).rejects.toMatchObject({ code: grpc.status.UNAVAILABLE });
  await startGrpc(grpcPort);
  expect(await client.ask("word")).toBe("WORD");
});

describe("any other HTTP/2 service", () => {
  let connections = 0;
  const uploads = [];
  function handler(incoming, response) {
    if (incoming.url === "/down") {
      download = source(64 * mebibyte);
      download.pipe(response);
    } else if (incoming.url === "/up") {
      uploads.push(incoming.stream);
      incoming.on("error", () => {});
      verify(incoming).then(
        (length) => response.end(`${length}`),
        () => {},
      );
    } else if (incoming.url === "/cut")
      response.write("half", () => incoming.stream.destroy(new Error("cut")));
    else if (incoming.url === "/reset") incoming.stream.close(2);
    else if (incoming.url === "/empty") response.writeHead(204, { "set-cookie": ["a=1", "b=2"] }).end();
    else echo(incoming, response);
  }
  const get = (path, options) => {
    const [url, settings] = site.at(0, "plain", options);
    return request(url + path, settings);
  };

  beforeAll(async () => {
    const plain = createServer(handler).on("session", () => connections++);
    const { cert, key } = site.authority.issue("service", "DNS:localhost");
    const secure = acceptsResets(createSecureServer({ cert, key, allowHTTP1: true }, handler));
    webSocketServer({ server: secure }).on("connection", (socket) => socket.send("first"));
    await Promise.all([plain, secure].map((one) => once(one.listen(0, "127.0.0.1").unref(), "listening")));
    await open("plain", plain.address().port, { hostHeader: "inner", healthCheck: { path: "/" } });
    await open("secure", `https://localhost:${secure.address().port}`, {
      serviceTls: { rootCas: site.authority.cert },
    });
  });

  test("serves HTTP/1.1 visitors and the worker, on one connection", async () => {
    const { headers, body } = (await get("/a?b", { method: "PUT", body: "sent" })).json();
    expect([body, headers]).toMatchObject([
      "sent",
      { ":authority": "inner", ":path": "/a?b", "content-length": "4" },
    ]);
    expect(await get("/empty")).toMatchObject({ status: 204, headers: { "set-cookie": ["a=1", "b=2"] } });
    expect(await get("/", { method: "HEAD" })).toMatchObject({ status: 200, text: "" });
    const throughWorker = await request(`${site.edge.url}/w`, { headers: { host: `plain.${domain}` } });
    expect([throughWorker.json().url, connections]).toEqual(["/w", 1]);
  });

  test("large bodies pass at their readers' pace", async () => {
    const session = await connectHttp2(...site.at(0, "plain"));
    closers.push(() => session.destroy());
    const stream = session.open("/down");
    expect(await stalledAt(() => download)).toBeLessThan(32 * mebibyte);
    const upload = session.open("/up", { ":method": "POST" });
    source(32 * mebibyte).pipe(upload);
    expect((await replyOn(upload)).text).toBe(`${32 * mebibyte}`);
    expect(await verify(stream)).toBe(64 * mebibyte);
  });

  test("what is cut short, either way, does not look complete", async () => {
    await expect(get("/cut")).rejects.toThrow();
    expect((await get("/reset")).status).toBe(502);
    const session = await connectHttp2(...site.at(0, "plain"));
    const before = uploads.length;
    session.open("/up", { ":method": "POST" }).write(source(100).read());
    const served = await until(() => uploads[before]);
    session.destroy(new Error("gone"));
    await until(() => served.closed);
    expect(served.rstCode).toBe(8);
  });

  test("over TLS, and with WebSockets over HTTP/1.1", async () => {
    expect((await site.get(0, "secure")).json().headers[":scheme"]).toBe("https");
    const [url, options] = site.at(0, "secure");
    const socket = connectWebSocket(url.replace("https", "wss"), options);
    expect(String((await once(socket, "message"))[0])).toBe("first");
    socket.terminate();
  });
});

test("a service that speaks only HTTP/1.1 is named as the cause", async () => {
  const service = await startService();
  closers.push(() => service.close());
  const connect = ["--connect.url", site.relays[0].upstream, "--authtoken", token];
  const agent = startCulvert([
    "http",
    `${service.port}`,
    "--domain",
    "old",
    "--app-protocol",
    "http2",
    ...connect,
  ]);
  closers.push(() => agent.stop("SIGKILL"));
  await agent.waitFor(/does not speak HTTP\/2; leave out --upstream-protocol/);
  await site.answers("old", [502, 502]);
  const wrong = await runCulvert(["http", `${service.port}`, "--upstream-protocol", "h2c", ...connect]);
  expect(wrong.stderr).toMatch(/--upstream-protocol.*http1.*http2/s);
});
