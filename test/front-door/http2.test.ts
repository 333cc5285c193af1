import { createHash, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { constants } from "node:http2";
import { gunzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { forward, listen } from "../../relay/agent/sdk.ts";
import { portLimits } from "../../shared/limits/ports.ts";
import { launchBrowser, noBrowser } from "../harness/browser.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { connectionSignIn } from "../harness/connection-sign-in.ts";
import { echo, startService } from "../harness/http.ts";
import {
  connectHttp2,
  frame,
  framesOn,
  frameTypes,
  headersFrame,
  preface,
  replyOn,
} from "../harness/http2.ts";
import { startProcess } from "../harness/process.ts";
import { webSocketServer } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";
import { connectTls, make, tlsPortOf } from "../ports/clients.ts";
import { mebibyte, source, stalledAt, verify } from "../traffic/bulk.ts";
import { deploy, domain } from "./deployment.ts";

const login = { authorization: `Basic ${btoa("ann:password-1")}` };
const post = { ":method": "POST" };
const staff = makeAuthority("Staff");
const seen = [];
const sessions = [];
let site, service, tunnels, download;

const pages = {
  "/hang": () => {},
  "/down": (_, response) => {
    download = source(64 * mebibyte);
    download.pipe(response);
  },
  "/up": async (incoming, response) => response.end(`${await verify(incoming).catch(() => "cut")}`),
  "/text": (_, response) =>
    response.writeHead(200, { "content-type": "text/plain" }).end("word ".repeat(999)),
  "/cut": (_, response) => response.write("half", () => response.destroy()),
  "/early": (_, response) => response.writeHead(413).end("too large"),
  "/taken": (incoming, response) => response.end(`${incoming.resume().readable}`),
  "/sized": ({ socket, headers }) =>
    socket.end(`HTTP/1.1 ${headers.status} x\r\nContent-Length: 2\r\n\r\nok`),
  "/events": (_, response) => response.writeHead(200, { "content-type": "text/event-stream" }).write("1"),
  "/status": ({ headers }, response) => response.writeHead(Number(headers.status)).end("body"),
  "/sign-in": connectionSignIn().handler,
  "/head": ({ socket }) => {
    const repeated = ["Set-Cookie: a=1", "WWW-Authenticate: Basic", "ETag: 1", "ETag: 2", "Age: 1", "Age: 1"];
    const lines = [...repeated, "Set-Cookie: b=2", "WWW-Authenticate: Bearer", "X-Name: \xc3\xa9"];
    const more = ["HTTP2-Settings: a", `X-Large: ${"l".repeat(40_000)}`, "Content-Length: 2"];
    socket.end(`HTTP/1.1 200 OK\r\n${[...lines, ...more].join("\r\n")}\r\n\r\nok`, "latin1");
  },
  "/trailers": async (incoming, response) => {
    response.writeEarlyHints({ link: "</a.css>; rel=preload" });
    await once(incoming.resume(), "end");
    response.write("body");
    response.addTrailers({ "grpc-status": "0", got: JSON.stringify(incoming.trailers) });
    response.end();
  },
};

async function connect(relay, name = "web", options = {}) {
  sessions.push(await connectHttp2(...site.at(relay, name, options)));
  return sessions.at(-1);
}

async function connectRaw(relay = 0) {
  const options = { ca: site.authority.cert, ALPNProtocols: ["h2"] };
  const socket = await connectTls(tlsPortOf(site.relays[relay], `web.${domain}`, options));
  sessions.push(socket);
  socket.write(preface);
  return { socket, frames: framesOn(socket) };
}

const head = (method, path, ...more) => [
  ...Object.entries({ ":method": method, ":scheme": "https", ":authority": `web.${domain}`, ":path": path }),
  ...more,
];
const arrival = (id) => until(() => seen.find(({ incoming }) => incoming.headers.id === id), `request ${id}`);

beforeAll(async () => {
  service = await startService((incoming, response) => {
    seen.push({ incoming, closed: once(response, "close") });
    (pages[incoming.url] ?? echo)(incoming, response);
  });
  webSocketServer({ server: service.server }).on("connection", (socket) => socket.send("first"));
  site = await deploy();
  const { edge } = site;
  const { token } = await make(edge, "/credentials");
  const authority = await make(edge, "/certificate_authorities", { ca_pem: staff.cert });
  const certified = { type: "https", mutual_tls: { certificate_authority_ids: [authority.id] } };
  const { id } = await make(edge, "/endpoint_configurations", certified);
  await make(edge, "/reserved_domains", {
    domain: `certified.${domain}`,
    https_endpoint_configuration_id: id,
  });
  const open = (name, options) =>
    forward(name, service.port, { url: site.relays[0].upstream, token, ...options });
  tunnels = await Promise.all([
    open("certified"),
    // No kernel buffer lies before this one, so uploads soon wait.
    listen("deaf", () => {}, { url: site.relays[0].upstream, token }),
    open("raw", { protocol: "tls" }),
    open("guarded", { policy: { basic_auth: ["ann:password-1"] } }),
    open("modern", { policy: { min_tls_version: "1.3" } }),
  ]);
  tunnels.push(await open("web", { policy: { compression: true } }));
  await site.decides(1, "web");
});
afterAll(async () => {
  for (const session of sessions) session.destroy();
  await Promise.all(tunnels?.map((tunnel) => tunnel.close(0)) ?? []);
  await site?.stop();
  service.close();
});

describe.each([
  ["at the relay that holds the tunnel", 0],
  ["across two relays", 1],
])("%s", (_, relay) => {
  test("a request arrives as HTTP/1.1, with its cookies in one line and no forged header", async () => {
    const forged = { "ngrok-auth-user-email": "eve", "x-forwarded-proto": "http", te: "trailers" };
    const cookie = ["a=1", `b=${"2".repeat(32_768)}`];
    const reply = await (await connect(relay)).ask(
      "/a%2Fb//c?x&x=",
      { ...post, ...forged, cookie, id: `1${relay}` },
      "sent",
    );
    expect(reply.json()).toEqual({
      ...{ method: "POST", url: "/a%2Fb//c?x&x=", body: "sent" },
      headers: {
        ...{
          host: `web.${domain}`,
          cookie: cookie.join("; "),
          id: `1${relay}`,
          "transfer-encoding": "chunked",
        },
        ...{
          "x-forwarded-for": "127.0.0.1",
          "x-forwarded-host": `web.${domain}`,
          "x-forwarded-proto": "https",
        },
      },
    });
    expect((await arrival(`1${relay}`)).incoming.headersDistinct.cookie).toHaveLength(1);
  });

  test("a length is kept, and a POST with no body has one", async () => {
    const session = await connect(relay);
    const sized = (await session.ask("/", { ":method": "DELETE", "content-length": 4 }, "sent")).json();
    expect(sized).toMatchObject({ body: "sent", headers: { "content-length": "4" } });
    expect((await session.ask("/", post)).json().headers["content-length"]).toBe("0");
    expect((await session.ask("*", { ":method": "OPTIONS" })).json().url).toBe("*");
  });

  test("repeated headers stay apart where HTTP/2 allows it, and bytes stay bytes", async () => {
    const session = await connect(relay, "guarded", { settings: { maxHeaderListSize: 1 << 20 } });
    const { fields, headers, text } = await session.ask("/head", login);
    const all = (name) => fields.filter((_, index) => index % 2 && fields[index - 1] === name);
    expect(["set-cookie", "www-authenticate", "etag", "age", "x-name"].map(all)).toEqual([
      ...[
        ["a=1", "b=2"],
        ["Basic", "Bearer"],
      ],
      ...[["1, 2"], ["1"], ["\xc3\xa9"]],
    ]);
    expect([headers["x-large"].length, headers["content-length"], text]).toEqual([40_000, "2", "ok"]);
  });

  test("HEAD, and statuses with no body or none that HTTP/2 has", async () => {
    const session = await connect(relay);
    expect(await session.ask("/text", { ":method": "HEAD" })).toMatchObject({ status: 200, text: "" });
    for (const [status, sent, text] of [
      [204, 204, ""],
      [205, 205, ""],
      [304, 304, ""],
      [999, 502, "body"],
    ])
      expect(await session.ask("/status", { status })).toMatchObject({ status: sent, text });
    for (const status of [204, 205])
      expect(await session.ask("/sized", { status })).toMatchObject({ status });
  });

  test("100, 103 and trailers pass, both ways", async () => {
    const stream = (await connect(relay)).open(
      "/trailers",
      { ...post, expect: "100-continue" },
      { waitForTrailers: true },
    );
    stream.once("wantTrailers", () => stream.sendTrailers({ sum: "7", authorization: "late" }));
    stream.once("continue", () => stream.end("sent"));
    const { interim, trailers, text } = await replyOn(stream);
    expect(interim).toMatchObject([{ ":status": 100 }, { ":status": 103, link: "</a.css>; rel=preload" }]);
    expect([text, trailers["grpc-status"], trailers.got]).toEqual(["body", "0", '{"sum":"7"}']);
  });

  test("modules run", async () => {
    const { headers, bytes } = await (await connect(relay)).ask("/text", { "accept-encoding": "gzip" });
    expect([headers["content-encoding"], gunzipSync(bytes).length]).toEqual(["gzip", 4995]);
  });

  test("a download that nobody reads holds its sender back, and delays no other request", async () => {
    const session = await connect(relay);
    download = undefined;
    const stream = session.open("/down");
    expect(await stalledAt(() => download)).toBeLessThan(48 * mebibyte);
    const upload = session.open("/up", post);
    source(32 * mebibyte).pipe(upload);
    expect((await replyOn(upload)).text).toBe(`${32 * mebibyte}`);
    expect(await verify(stream)).toBe(64 * mebibyte);
  });

  test("a reply that is cut short fails", async () => {
    await expect((await connect(relay)).ask("/cut")).rejects.toThrow("NGHTTP2_INTERNAL_ERROR");
  });

  test("a stream that is cancelled, or whose connection goes, cancels its request", async () => {
    const session = await connect(relay);
    const [first, second] = [
      session.open("/hang", { id: `2${relay}` }),
      session.open("/events", { id: `3${relay}` }),
    ];
    const [waiting, live] = await Promise.all([arrival(`2${relay}`), arrival(`3${relay}`)]);
    expect(String((await once(second, "data"))[0])).toBe("1");
    first.close(constants.NGHTTP2_CANCEL);
    await waiting.closed;
    session.destroy();
    await live.closed;
  });

  test.each([0, 8])("an upload that is reset with code %i does not look complete", async (code) => {
    const { socket } = await connectRaw(relay);
    socket.write(headersFrame(1, head("POST", "/up", ["id", `4${relay}${code}`]), { end: false }));
    socket.write(frame("data", 0, 1, source(100).read()));
    const { incoming, closed } = await arrival(`4${relay}${code}`);
    socket.write(frame("reset", 0, 1, Buffer.from([0, 0, 0, code])));
    await closed;
    expect(incoming.complete).toBe(false);
  });

  test("nor does one that is reset with no error after its reply", async () => {
    const { socket, frames } = await connectRaw(relay);
    socket.write(headersFrame(1, head("POST", "/taken", ["id", `5${relay}`]), { end: false }));
    socket.write(frame("data", 0, 1, Buffer.from("half")));
    const { incoming } = await arrival(`5${relay}`);
    await until(() => frames.some(({ id, flags }) => id === 1 && flags & 1));
    socket.write(frame("reset", 0, 1, Buffer.alloc(4)));
    await until(() => incoming.complete || incoming.socket.destroyed);
    expect(incoming.complete).toBe(false);
  });

  test("a download that is reset with no error while it waits is ended", async () => {
    const { socket } = await connectRaw(relay);
    download = undefined;
    socket.write(headersFrame(1, head("GET", "/down", ["id", `6${relay}`])));
    await stalledAt(() => download);
    socket.write(frame("reset", 0, 1, Buffer.alloc(4)));
    const { incoming } = await arrival(`6${relay}`);
    await until(() => incoming.socket.destroyed);
  });

  test("an upload in many small frames arrives whole", async () => {
    const { socket, frames } = await connectRaw(relay);
    const bytes = Buffer.concat(await source(50_000).toArray());
    const pieces = Array.from({ length: 10_000 }, (_, at) => bytes.subarray(5 * at, 5 * at + 5));
    socket.write(headersFrame(1, head("POST", "/up"), { end: false }));
    socket.write(Buffer.concat([...pieces.map((piece) => frame("data", 0, 1, piece)), frame("data", 1, 1)]));
    const reply = await until(() => frames.find(({ type }) => type === frameTypes.data));
    expect(String(reply.payload)).toBe("50000");
  });

  test("an early reply arrives, and ends the upload but not the connection", async () => {
    const session = await connect(relay, "guarded");
    for (const [headers, status] of [
      [login, 413],
      [{}, 401],
    ]) {
      const stream = session.open("/early", { ...post, ...headers });
      stream.write("begun");
      const [reply] = await once(stream.resume(), "response");
      await once(stream, "close");
      expect([reply[":status"], stream.rstCode]).toEqual([status, 0]);
    }
  });

  test("each request gets the policy of its own name, and a name with other TLS terms gets 421", async () => {
    const session = await connect(relay);
    const statusOf = async (name, headers) =>
      (await session.ask("/", { ":authority": name, ...headers })).status;
    const names = ["guarded", "certified", "raw", "modern"].map((name) => `${name}.${domain}`);
    const statuses = await Promise.all([...names, "other.test"].map((name) => statusOf(name)));
    expect(statuses).toEqual([401, 421, 421, 421, 421]);
    expect([await statusOf(names[0], login), await statusOf(names[0])]).toEqual([200, 401]);
  });

  test("a sign-in of the connection is sent to HTTP/1.1, or serves its one request", async () => {
    const session = await connect(relay);
    for (const authorization of ["NTLM hello", `Negotiate ${btoa("spnego NTLMSSP\0")}`])
      await expect(session.ask("/sign-in", { authorization })).rejects.toThrow("HTTP_1_1_REQUIRED");
    expect((await session.ask("/sign-in", { authorization: "Negotiate ann" })).text).toBe("ann");
    expect((await session.ask("/sign-in")).text).toBe("nobody");
    const host = `web.${domain}:${tlsPortOf(site.relays[relay]).port}`;
    const flags = ["--http2", "--ntlm", "-u", "a:b", "--cacert", site.authority.certPath, "--noproxy", "*"];
    const curl = startProcess("curl", [
      "-s",
      ...flags,
      "--resolve",
      `${host}:127.0.0.1`,
      `https://${host}/sign-in`,
    ]);
    await curl.waitFor(/^curl$/);
  });

  test("nothing in a head or a body becomes a second request", async () => {
    const hidden = "GET /hidden HTTP/1.1\r\nhost: a\r\n\r\n";
    const tries = [
      [head("GET", `/ HTTP/1.1\r\nhost: a\r\n\r\n${hidden}`)],
      [head("GET /hidden", "/")],
      [head("hidden", "/")],
      [head("GET", "https://a/hidden")],
      [head("GET", "/", ["a", `b\r\n\r\n${hidden}`])],
      [head("GET", "/", [`a: b\r\n\r\n${hidden}`, "c"])],
      [head("GET", "/hidden", ["host", `guarded.${domain}`])],
      [head("GET", "/hidden", ["upgrade", "tcp"], ["connection", "upgrade"])],
      [head("POST", "/", ["content-length", "0"]), hidden],
      [head("POST", "/", ["content-length", "1"]), `a${hidden}`],
      [head("POST", "/", ["transfer-encoding", "chunked"]), `0\r\n\r\n${hidden}`],
      [head("GET", "/"), hidden],
    ];
    for (const [fields, body] of tries) {
      const { socket, frames } = await connectRaw(relay);
      socket.write(headersFrame(1, fields, { end: !body }));
      if (body) socket.write(frame("data", 1, 1, Buffer.from(body)));
      // For some of these, later releases of Node end the whole connection.
      const ends = [frameTypes.reset, frameTypes.goAway];
      await until(() => frames.some(({ id, type, flags }) => ends.includes(type) || (id === 1 && flags & 1)));
    }
    expect((await site.get(relay, "web")).status).toBe(200);
    expect(seen.filter(({ incoming }) => /hidden/i.test(incoming.method + incoming.url))).toEqual([]);
  });
});

test("the edge's own hosts are served, with bodies", async () => {
  const session = await connect(0, `culvert-api.${domain}`);
  const headers = { authorization: "Bearer the-api-key-of-this-test-only", "ngrok-version": "2" };
  const made = await session.ask(
    "/credentials",
    { ...post, ...headers, "content-type": "application/json" },
    '{"metadata":"h2"}',
  );
  expect([made.status, made.json().metadata]).toEqual([201, "h2"]);
  expect((await session.ask("/credentials")).status).toBe(401);
});

test("whole uploads that arrive in one burst, while the relay is writing, are all whole", async () => {
  const { socket, frames } = await connectRaw();
  const ids = Array.from({ length: 100 }, (_, index) => 2 * index + 1);
  const uploads = ids.flatMap((id) => [
    frame("ping", 0, 0, Buffer.alloc(8)),
    headersFrame(id, head("POST", "/"), { end: false }),
    frame("data", 1, id, Buffer.alloc(300, "a")),
  ]);
  // Several records then come in one read.
  socket.setMaxSendFragment(2048);
  socket.write(Buffer.concat(uploads));
  await until(() => frames.filter(({ type }) => type === frameTypes.headers).length === ids.length);
  expect(frames.filter(({ type }) => type === frameTypes.reset)).toEqual([]);
});

test("streams past the limit are refused", async () => {
  const { socket, frames } = await connectRaw();
  const ids = Array.from({ length: portLimits.http2Streams + 1 }, (_, index) => 2 * index + 1);
  socket.write(Buffer.concat(ids.map((id) => headersFrame(id, head("GET", "/hang")))));
  const refused = await until(() => frames.find(({ type }) => type === frameTypes.reset));
  expect([refused.id, refused.payload.readUInt32BE()]).toEqual([
    ids.at(-1),
    constants.NGHTTP2_REFUSED_STREAM,
  ]);
  socket.destroy();
});

test("a connection that resets too many requests is closed", async () => {
  const { socket, frames } = await connectRaw();
  let id = -1;
  const openAndReset = async (count) => {
    for (let left = count; left > 0; left--) {
      id += 2;
      socket.write(
        Buffer.concat([
          headersFrame(id, head("GET", "/hang")),
          frame("reset", 0, id, Buffer.from([0, 0, 0, 8])),
        ]),
      );
    }
    id += 2;
    socket.write(headersFrame(id, head("GET", "/")));
    return until(() => frames.find((one) => one.id === id || one.type === frameTypes.goAway));
  };
  expect((await openAndReset(portLimits.http2Resets)).type).toBe(frameTypes.headers);
  await openAndReset(1);
  await until(() => socket.destroyed);
  expect(frames.find(({ type }) => type === frameTypes.goAway).payload.readUInt32BE(4)).toBe(
    constants.NGHTTP2_ENHANCE_YOUR_CALM,
  );
});

test("a connection that cancels many answered requests is retired, and its live one goes on", async () => {
  const session = await connect(0);
  const live = session.open("/", post);
  live.write("begun, ");
  const retired = once(session, "goaway");
  const cancelOne = async () => {
    const stream = session.open("/events");
    await Promise.race([once(stream, "response"), once(stream, "close")]).catch(() => {});
    stream.close(constants.NGHTTP2_CANCEL);
  };
  while (!session.closed && !session.destroyed) await Promise.all(Array.from({ length: 50 }, cancelOne));
  expect((await retired)[0]).toBe(0);
  expect((await replyOn(live.end("ended"))).json().body).toBe("begun, ended");
});

test("past the bound on uploads that wait, the newest are reset", async () => {
  const session = await connect(0, "deaf", { maxSessionMemory: 4000 });
  const body = Buffer.alloc(2 * mebibyte);
  const uploads = Array.from({ length: portLimits.http2Streams }, () =>
    session.open("/hang", post).end(body),
  );
  await until(() => uploads.some(({ closed }) => closed));
  expect(uploads[0].closed).toBe(false);
  session.destroy();
});

test("a head past the limit is reset, and the next is served", async () => {
  const session = await connect(0);
  await expect(session.ask("/", { a: Array(1001).fill("b") })).rejects.toThrow("ENHANCE_YOUR_CALM");
  expect((await session.ask("/")).status).toBe(200);
});

test.skipIf(noBrowser)(
  "Chromium uses HTTP/2, shares it between names, and still opens WebSockets",
  async () => {
    const { certPath } = site;
    const key = new X509Certificate(readFileSync(certPath)).publicKey.export({ type: "spki", format: "der" });
    const browser = await launchBrowser([
      `--host-resolver-rules=MAP *.${domain} 127.0.0.1, MAP * ~NOTFOUND`,
      `--ignore-certificate-errors-spki-list=${createHash("sha256").update(key).digest("base64")}`,
    ]);
    try {
      const page = await browser.newPage();
      const urlOf = (name) => `https://${name}.${domain}:${tlsPortOf(site.relays[0]).port}/text`;
      await page.goto(urlOf("web"));
      expect(await page.evaluate("performance.getEntriesByType('navigation')[0].nextHopProtocol")).toBe("h2");
      const greeting = "new Promise((got) => { new WebSocket('/').onmessage = ({ data }) => got(data) })";
      expect(await page.evaluate(greeting)).toBe("first");
      expect((await page.goto(urlOf("modern"))).status()).toBe(200);
    } finally {
      await browser.close();
    }
  },
);

describe("with other settings", () => {
  test("an idle connection is closed, and so is a stream that nobody reads; a live one is not", async () => {
    await site.startRelay(1, ["--proxy.http.idle-timeout", "1s", "--proxy.http.write-timeout", "1s"]);
    await site.answers("web", [200, 200]);
    const [busy, idle] = [await connect(1), await connect(1)];
    const [live, unread] = [busy.open("/events"), busy.open("/down", { id: "unread" })];
    await Promise.all([once(idle, "goaway"), (await arrival("unread")).closed, until(() => unread.closed)]);
    expect([live.closed, (await busy.ask("/")).status]).toEqual([false, 200]);
    busy.destroy();
  });

  test("a relay that stops says so, and finishes what has begun", async () => {
    await site.startRelay(1);
    await site.answers("web", [200, 200]);
    const session = await connect(1);
    const stream = session.open("/", { ...post, id: "last" });
    stream.write("begun, ");
    await arrival("last");
    const stopped = site.relays[1].process.stop();
    await once(session, "goaway");
    expect((await replyOn(stream.end("ended"))).json().body).toBe("begun, ended");
    await stopped;
  });

  test("HTTP/2 can be turned off", async () => {
    const relay = await site.startRelay(1, ["--ports.tls.disable-http2"]);
    await site.answers("web", [200, 200]);
    const options = { ca: site.authority.cert, ALPNProtocols: ["h2", "http/1.1"] };
    const socket = await connectTls(tlsPortOf(relay, `web.${domain}`, options));
    expect(socket.alpnProtocol).toBe("http/1.1");
    socket.destroy();
  });
});
