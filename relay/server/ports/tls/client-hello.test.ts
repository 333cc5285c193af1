import { once } from "node:events";
import net from "node:net";
import { Duplex } from "node:stream";
import tls from "node:tls";
import fc from "fast-check";
import { expect, test } from "vitest";
import { portLimits } from "../../../../shared/limits/ports.ts";
import { ClientHelloParser, peekClientHello } from "./client-hello.ts";

const seeded = { seed: 443, numRuns: 500 };

/** What OpenSSL sends first. */
function helloFor(servername) {
  return new Promise((resolve) => {
    tls.connect({ servername, socket: new Duplex({ read() {}, write: resolve }) });
  });
}

function cut(bytes, places) {
  const ends = [...new Set([0, ...places.map((place) => place % bytes.length), bytes.length])].sort(
    (a, b) => a - b,
  );
  return ends.slice(1).map((end, index) => bytes.subarray(ends[index], end));
}

function record(fragment) {
  return Buffer.concat([Buffer.from([22, 3, 1, fragment.length >> 8, fragment.length & 255]), fragment]);
}

function parse(chunks) {
  const parser = new ClientHelloParser();
  for (const chunk of chunks) {
    const hello = parser.push(chunk);
    if (hello) return hello;
  }
  return undefined;
}

const real = await helloFor("App.Example.COM.");
const places = fc.array(fc.nat(), { maxLength: 40 });

test("finds the name however the bytes are split into records and reads", () => {
  const property = fc.property(places, places, (recordEnds, readEnds) => {
    const wire = Buffer.concat(cut(real.subarray(5), recordEnds).map(record));
    expect(parse(cut(wire, readEnds))).toEqual({ valid: true, serverName: "app.example.com" });
    expect(parse([wire.subarray(0, -1)])).toBeUndefined();
  });
  fc.assert(property, seeded);
});

test("damaged bytes give the same verdict however they are split, and never an unsafe name", () => {
  const edits = fc.array(fc.tuple(fc.nat(real.length - 1), fc.nat(255)), { minLength: 1, maxLength: 8 });
  const property = fc.property(edits, places, (changes, readEnds) => {
    const damaged = Buffer.from(real);
    for (const [at, byte] of changes) damaged[at] = byte;
    const hello = parse([damaged]);
    expect(parse(cut(damaged, readEnds))).toEqual(hello);
    expect(hello?.serverName ?? "none").toMatch(/^[a-z\d_.-]+$/);
  });
  fc.assert(property, { ...seeded, numRuns: 3000 });
});

test("tells a hello with no name from one with a bad name, and from other protocols", async () => {
  expect(parse([await helloFor("")])).toEqual({ valid: true, serverName: undefined });
  for (const bytes of [await helloFor("tcp.example.com:22"), await helloFor("a..b"), Buffer.from("G")]) {
    expect(parse([bytes])).toEqual({ valid: false });
  }
});

test("gives up at the size limit, in tiny records too", () => {
  expect(parse([record(Buffer.from([1, 1, 0, 0]))])).toEqual({ valid: false });
  const drip = Array.from({ length: portLimits.clientHelloBytes / 4 }, () => record(Buffer.from([0])));
  expect(parse([record(Buffer.from([1, 0, 0x70, 0])), ...drip])).toEqual({ valid: false });
});

test("gives up on a client that never finishes", async () => {
  const server = net.createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const client = net.connect(server.address().port, "127.0.0.1");
  client.write(real.subarray(0, 20));
  const [socket] = await once(server, "connection");
  expect(await peekClientHello(socket, 50)).toEqual({ valid: false });
  for (const end of [client, socket]) end.destroy();
  server.close();
});
