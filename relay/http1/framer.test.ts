import { once } from "node:events";
import http from "node:http";
import { Duplex } from "node:stream";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ambiguousReplies, sloppyReplies } from "../../test/harness/sloppy-replies.ts";
import { Framer } from "./framer.ts";
import { requests } from "./request-head.ts";
import { cleanedReplies, cleanHead, readFieldLines, replies } from "./response-head.ts";

const limitBytes = 1024 * 1024;

function feed(framer, text, cuts) {
  const bytes = Buffer.from(text, "latin1");
  const ends = [...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  for (const [index, end] of ends.entries()) framer.write(bytes.subarray(ends[index - 1] ?? 0, end));
}

/** Every message's content, and all the bytes that the handler was given. */
function follow(grammar, text, cuts = []) {
  const result = { bodies: [], bytes: "", fault: undefined };
  let body = "";
  const keep = (piece) => Object.assign(result, { bytes: result.bytes + piece.toString("latin1") });
  const framer = new Framer(grammar, limitBytes).start({
    onHead: (_, head) => keep(head),
    onFraming: keep,
    onBody(piece) {
      keep(piece);
      body += piece.toString("latin1");
    },
    onComplete() {
      result.bodies.push(body);
      body = "";
    },
    onMalformed: (fault) => Object.assign(result, { fault }),
  });
  feed(framer, text, cuts);
  return result;
}

function parse(text, { cuts = [], method = "GET", ended = false } = {}) {
  const result = { interim: [], body: "", complete: false };
  const framer = new Framer(replies, limitBytes).start({
    method,
    onInterim: (head) => result.interim.push(head.status),
    onHead: (head) => Object.assign(result, head),
    onBody: (piece) => Object.assign(result, { body: result.body + piece.toString("latin1") }),
    onComplete(lines, surplus) {
      framer.stop();
      const trailers = lines && readFieldLines(lines);
      Object.assign(result, { complete: true, trailers, surplus: surplus?.toString() });
    },
    onMalformed: (fault) => Object.assign(result, { fault }),
  });
  feed(framer, text, cuts);
  if (ended) framer.finish();
  return result;
}

async function parseWithNode(text) {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  const outgoing = http.get({ createConnection: () => socket });
  outgoing.on("finish", () => {
    socket.push(Buffer.from(text, "latin1"));
    socket.push(null);
  });
  const [response] = await once(outgoing, "response");
  const headers = response.rawHeaders.filter((_, index, all) => all[index - (index % 2)].startsWith("X"));
  return { status: response.statusCode, headers, body: (await buffer(response)).toString("latin1") };
}

const bytes = fc
  .uint8Array({ minLength: 1, maxLength: 40 })
  .map((all) => Buffer.from(all).toString("latin1"));
const field = fc.tuple(fc.stringMatching(/^X[\w-]{0,18}$/), fc.stringMatching(/^[ -~\xa0-\xff]{0,20}$/));
const responses = fc
  .tuple(
    fc.constantFrom(200, 404, 599),
    fc.array(field),
    fc.array(bytes),
    fc.constantFrom("length", "chunks", "close"),
  )
  .map(([status, fields, pieces, framing]) => {
    const head = `HTTP/1.1 ${status} Any\r\n${fields.map(([name, value]) => `${name}:${value}\r\n`).join("")}`;
    const body = pieces.join("");
    if (framing === "close") return `${head}\r\n${body}`;
    if (framing === "length") return `${head}Content-Length: ${body.length}\r\n\r\n${body}`;
    const chunks = pieces.map((piece) => `${piece.length.toString(16)};x=y\r\n${piece}\r\n`);
    return `${head}Transfer-Encoding: chunked\r\n\r\n${chunks.join("")}0\r\n\r\n`;
  });
const splits = fc.array(fc.nat(), { maxLength: 30 });

function expectSendable({ headers = [], trailers = [], reason = "" }) {
  http.validateHeaderValue("reason", reason);
  for (const [index, part] of [...headers, ...trailers].entries()) {
    if (index % 2) http.validateHeaderValue("x", part);
    else http.validateHeaderName(part);
  }
}

test("agrees with Node's parser, on bytes split anywhere", () =>
  fc.assert(
    fc.asyncProperty(responses, splits, async (text, cuts) => {
      expect(parse(text, { cuts, ended: true })).toMatchObject({
        ...(await parseWithNode(text)),
        complete: true,
      });
    }),
    { seed: 1, numRuns: 200 },
  ));

test("a framed response that is cut short is never complete", () =>
  fc.assert(
    fc.property(responses, fc.nat(), (text, cut) => {
      fc.pre(/Content-Length|Transfer-Encoding/.test(text));
      expect(parse(text.slice(0, cut % text.length), { ended: true }).complete).toBe(false);
    }),
    { seed: 2, numRuns: 500 },
  ));

test("damaged input gives one result however it is split, and only headers that Node would send", () =>
  fc.assert(
    fc.property(responses, fc.nat(), bytes, splits, (text, place, damage, cuts) => {
      const at = place % text.length;
      const damaged = text.slice(0, at) + damage.slice(0, 2) + text.slice(at + 1);
      const { surplus: _, ...whole } = parse(damaged);
      expect(parse(damaged, { cuts })).toMatchObject(whole);
      expectSendable(whole);
    }),
    { seed: 3, numRuns: 1000 },
  ));

test.for(Object.entries(sloppyReplies))("takes %s, split anywhere", ([, { text, status, body, header }]) =>
  fc.assert(
    fc.property(splits, (cuts) => {
      const result = parse(text, { cuts, ended: true });
      expect(result).toMatchObject({ status, body, headers: header ? ["X-A", header] : [], complete: true });
    }),
    { seed: 4, numRuns: 20 },
  ),
);

test.for([
  ...Object.entries(ambiguousReplies),
  ["an overlong chunk", "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nab\r\n"],
  ["endless headers", `HTTP/1.1 200 OK\r\n${"a: b\r\n".repeat(200_000)}`],
  ["endless blank lines", "\r\n".repeat(600_000)],
])("refuses %s", ([, text]) => {
  expect(parse(text)).toMatchObject({ fault: expect.any(String), complete: false });
});

test.for([
  ["Server : cam\r\ncharset=utf-8\r\nContent-Length: 0, 0", true],
  ["Content-Length : 0", false],
  ["Content-Length: 0\r\nA: b\rContent-Length: 9", false],
  ["Content-Length: 0\r\nTransfer-Encoding chunked", false],
  ["Content-Length: 0\r\nTransfer-Encoding: identity", false],
])("only doubt about the framing stops reuse: %j", ([lines, keepAlive]) => {
  expect(parse(`HTTP/1.1 200 OK\r\n${lines}\r\n\r\n`)).toMatchObject({ keepAlive, complete: true });
});

test("a cleaned head means what the sloppy one did, and Node's parser takes it", () => {
  const first = fc.constantFrom(
    "HTTP/1.1 200 OK",
    "HTTP/1.0 404",
    "http/1.1  201\0x",
    "HTTP",
    "\xefHTTP/2 500",
  );
  const name = fc.constantFrom(
    "X-A",
    "Content-Length",
    "Transfer-Encoding",
    "Connection",
    "Keep-Alive",
    "a b",
    "",
  );
  const colon = fc.constantFrom(": ", ": ", " :", "", " ");
  const value = fc.constantFrom(
    "0",
    "00,0",
    "7",
    "-1",
    "chunked",
    "identity",
    "close",
    "timeout=2",
    "a\rb\0",
  );
  const end = fc.constantFrom("\r\n", "\r\n", "\n", "\r\r\n");
  const lines = fc.array(fc.tuple(name, colon, value, end), { maxLength: 4 });
  const property = fc.asyncProperty(first, end, lines, end, async (...parts) => {
    const text = parts.flat(2).join("");
    const [sloppy, clean] = [parse(text), cleanHead(text)];
    expect(clean === undefined).toBe("fault" in sloppy);
    if (!clean) return;
    expectSendable(sloppy);
    expect(parse(clean)).toEqual(sloppy);
    const { status, framing } = sloppy;
    expect(cleanedReplies.readHead(text, "GET")).toEqual({ status, framing, text: clean });
    const body = clean.includes("Transfer-Encoding: chunked\r\n")
      ? "0\r\n\r\n"
      : "x".repeat(sloppy.contentLength ?? 0);
    expect((await parseWithNode(clean + body)).status).toBe(sloppy.status);
  });
  return fc.assert(property, { seed: 5, numRuns: 500 });
});

test("reads interim, bodiless, old and trailing forms", () => {
  expect(parse("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 204\r\n\r\n")).toMatchObject({
    interim: [100],
    complete: true,
  });
  const sized = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\nKeep-Alive: timeout=5\r\n\r\n";
  expect(parse(sized, { method: "HEAD" })).toMatchObject({
    complete: true,
    contentLength: "5",
    idleLimitMs: 5000,
  });
  expect(parse("HTTP/1.1 101 OK\r\n\r\nframe")).toMatchObject({ complete: true, surplus: "frame" });
  expect(parse("HTTP/1.0 200 OK\nA: b\n c\n\nhi")).toMatchObject({
    headers: ["A", "b c"],
    body: "hi",
    keepAlive: false,
  });
  const both = "HTTP/1.1 200 OK\r\nContent-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n0\r\nA: b\r\n\r\n";
  expect(parse(both)).toMatchObject({ contentLength: undefined, keepAlive: false, trailers: ["A", "b"] });
});

test.for([
  ["requests", requests, "PUT / HTTP/1.1"],
  ["replies", replies, "HTTP/1.1 200 OK"],
])("every byte of a run of %s is handed over once, split anywhere", ([, grammar, start]) => {
  const framed = responses.filter((text) => /Content-Length|Transfer-Encoding/.test(text));
  const property = fc.property(fc.array(framed, { maxLength: 4 }), splits, (all, cuts) => {
    const text = all.map((one) => one.replace(/^.*/, start)).join("");
    const bodies = all.map((one) => parse(one).body);
    expect(follow(grammar, text, cuts)).toEqual({ bodies, bytes: text, fault: undefined });
  });
  fc.assert(property, { seed: 6, numRuns: 200 });
});

const chunkedPut = "PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";

test.for([
  "\r\nGET / HTTP/1.1\r\n\r\n",
  "GET / HTTP/1.1\nA: b\r\n\r\n",
  "PUT / HTTP/1.1\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab",
  "PUT / HTTP/1.1\r\nContent-Length: -1\r\n\r\n",
  "PUT / HTTP/1.1\r\nTransfer-Encoding: chunked, identity\r\n\r\n0\r\n\r\n",
  `${chunkedPut}1\na\r\n0\r\n\r\n`,
  `${chunkedPut}1\r\na\n0\r\n\r\n`,
  `${chunkedPut}0\r\n\n`,
])("a request is refused for what a reply is forgiven: %j", (text) => {
  expect(follow(requests, text)).toMatchObject({ bodies: [], fault: expect.any(String) });
});
