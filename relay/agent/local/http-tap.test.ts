import { PassThrough } from "node:stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { sloppyReplies } from "../../../test/harness/sloppy-replies.ts";
import { HttpTap } from "./http-tap.ts";

const seed = 20_240_611;
const tricky = fc.constantFrom(
  "\r\n",
  "\r\n\r\n",
  "0\r\n\r\n",
  "Host: body\r\n",
  "GET / HTTP/1.1\r\n",
  "é",
  "x",
);
const bodies = fc.array(tricky, { maxLength: 6 });
const framed = fc.oneof(
  bodies.map((parts) => `Content-Length: ${parts.join("").length}\r\n\r\n${parts.join("")}`),
  fc
    .tuple(bodies, fc.constantFrom("", ";a=b"), fc.constantFrom("", "Sum: 1\r\n"))
    .map(([parts, extension, trailer]) => {
      const chunks = parts.map((part) => `${part.length.toString(16)}${extension}\r\n${part}\r\n`);
      return `transfer-encoding: chunked\r\n\r\n${chunks.join("")}0\r\n${trailer}\r\n`;
    }),
);
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

function pieces(text, lengths) {
  const bytes = Buffer.from(text, "latin1");
  const all = [];
  for (let at = 0; at < bytes.length; at += all.at(-1).length) {
    all.push(bytes.subarray(at, at + lengths[all.length % lengths.length]));
  }
  return all;
}

function tapped(options = {}) {
  const [stream, local] = [new PassThrough(), new PassThrough()];
  const tap = { stream, sent: "", seen: [], request: undefined, reply: undefined };
  local.write = ((chunk) => {
    tap.sent += chunk.toString("latin1");
    return true;
  }) as any;
  new HttpTap(stream, local, { watchers: [{ end: (exchange) => tap.seen.push(exchange) }], ...options });
  tap.request = (text, lengths = [1e6]) => pieces(text, lengths).map((piece) => local.write(piece));
  tap.reply = (text, lengths = [1e6]) => pieces(text, lengths).map((piece) => local.emit("data", piece));
  return tap;
}

test("only Host and the path change, and each exchange is reported, wherever the bytes are split", () => {
  const exchange = fc.tuple(fc.oneof(framed, fc.constant("\r\n")), framed, fc.boolean());
  const property = fc.property(fc.array(exchange, { maxLength: 4 }), sizes, (exchanges, lengths) => {
    const tap = tapped({ host: "new:1", prefix: "/base" });
    for (const [index, [request, reply, interim]] of exchanges.entries()) {
      tap.request(`PUT /${index} HTTP/1.1\r\nX: 1\r\nhOsT: old\r\n${request}`, lengths);
      tap.reply(
        `${interim ? "HTTP/1.1 100 Continue\r\n\r\n" : ""}HTTP/1.1 20${index} OK\r\n${reply}`,
        lengths,
      );
    }
    const expected = exchanges.map(
      ([rest], index) => `PUT /base/${index} HTTP/1.1\r\nHost: new:1\r\nX: 1\r\n${rest}`,
    );
    expect(tap.sent).toBe(expected.join(""));
    expect(tap.seen.map(({ target, status }) => [target, status])).toEqual(
      exchanges.map((_, index) => [`/${index}`, 200 + index]),
    );
  });
  fc.assert(property, { seed, numRuns: 300 });
});

test("a tap that only watches passes any bytes unchanged", () => {
  const noise = fc.array(fc.oneof(tricky, framed, fc.string())).map((parts) => parts.join(""));
  const property = fc.property(noise, noise, sizes, (request, reply, lengths) => {
    const tap = tapped();
    tap.request(request, lengths);
    tap.reply(reply, lengths);
    expect([tap.sent, tap.stream.destroyed]).toEqual([request, false]);
  });
  fc.assert(property, { seed, numRuns: 300 });
});

test("sloppy replies are followed as a relay reads them, wherever the bytes are split", () => {
  const framed = fc.constantFrom(...Object.values(sloppyReplies).filter(({ unsized }) => !unsized));
  const property = fc.property(fc.array(framed, { maxLength: 4 }), sizes, (replies, lengths) => {
    const tap = tapped();
    for (const { text } of replies) {
      tap.request("GET / HTTP/1.1\r\n\r\n");
      tap.reply(text, lengths);
    }
    expect(tap.seen.map(({ status }) => status)).toEqual(replies.map(({ status }) => status));
  });
  fc.assert(property, { seed, numRuns: 500 });
});

test("HEAD, 204 and 304 have no body, whatever length they give", () => {
  const tap = tapped();
  for (const [method, status] of [
    ["HEAD", 200],
    ["GET", 204],
    ["GET", 304],
    ["GET", 404],
  ]) {
    tap.request(`${method} / HTTP/1.1\r\n\r\n`);
    tap.reply(`HTTP/1.1 ${status} X\r\nContent-Length: 2\r\n\r\n${status === 404 ? "no" : ""}`);
  }
  expect(tap.seen.map(({ status }) => status)).toEqual([200, 204, 304, 404]);
});

test.each([
  ["101 Switching", "GET / HTTP/1.1\r\nHost: old\r\n\r\n"],
  ["403 No\r\nContent-Length: 0", "GET / HTTP/1.1\r\nHost: new\r\n\r\n"],
])("what follows an upgrade answered with %j", (status, expected) => {
  const tap = tapped({ host: "new" });
  tap.request("GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\n");
  tap.reply(`HTTP/1.1 ${status}\r\n\r\n`);
  tap.sent = "";
  tap.request("GET / HTTP/1.1\r\nHost: old\r\n\r\n");
  expect(tap.sent).toBe(expected);
});

test("a request that cannot be rewritten never reaches the service", () => {
  const tap = tapped({ host: "new" });
  tap.request("POST / HTTP/1.1\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n");
  tap.request("GET / HTTP/1.1\r\nHost: old\r\n\r\n");
  expect([tap.sent, tap.stream.destroyed]).toEqual(["", true]);
});

test("a head without end is refused at the limit", () => {
  const tap = tapped({ host: "new" });
  tap.request("a".repeat(agentLimits.headBytes), [65_536]);
  expect(tap.stream.destroyed).toBe(false);
  tap.request("a");
  expect([tap.sent, tap.stream.destroyed]).toEqual(["", true]);
});

function rewriting() {
  const tap = Object.assign(tapped({ host: "in:1", rewriteReplies: true }), { received: "" });
  tap.stream.on("error", () => {});
  tap.reply = (text, lengths = [1e6]) => {
    for (const piece of pieces(text, lengths)) {
      tap.stream.write(piece);
      tap.received += tap.stream.read()?.toString("latin1") ?? "";
    }
  };
  return tap;
}

test("only the host in a reply's head changes, wherever the bytes are split", () => {
  const replyFor = (host, rest) =>
    `HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 302 Found\r\nLocation: http://${host}/é\r\n${rest}`;
  const property = fc.property(fc.array(framed, { maxLength: 4 }), sizes, (replies, lengths) => {
    const tap = rewriting();
    for (const [index, rest] of replies.entries()) {
      tap.request(`GET / HTTP/1.1\r\nHost: public${index}\r\n\r\n`);
      tap.reply(replyFor("in:1", rest), lengths);
    }
    expect(tap.received).toBe(replies.map((rest, index) => replyFor(`public${index}`, rest)).join(""));
  });
  fc.assert(property, { seed });
});

test("when rewriting, bytes after a 101 pass untouched, and a reply that is not HTTP resets the stream", () => {
  const [upgraded, broken] = [rewriting(), rewriting()];
  const bytes = "HTTP/1.1 101 OK\r\n\r\nLocation: http://in:1/\r\n\r\n";
  for (const tap of [upgraded, broken]) tap.request("GET / HTTP/1.1\r\nHost: a\r\nUpgrade: x\r\n\r\n");
  upgraded.reply(bytes, [7]);
  broken.reply("SSH-2.0\r\n\r\n");
  expect([upgraded.received, broken.received, broken.stream.destroyed]).toEqual([bytes, "", true]);
});
