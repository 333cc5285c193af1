import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { answerOn, closeAfterResponseBy, enforceTimeouts, isAnswering, ProxyRequest } from "./node-http.ts";

/** Hands the server one connection, sends it `bytes`, and resolves to all that comes back. */
async function ask(server, bytes) {
  const door = net.createServer((socket) =>
    server.emit(
      "connection",
      socket.on("error", () => {}),
    ),
  );
  await once(door.listen(0, "127.0.0.1"), "listening");
  const client = net.connect(door.address().port, "127.0.0.1").on("error", () => {});
  onTestFinished(() => {
    client.destroy();
    door.close();
    server.close();
  });
  client.write(bytes);
  return text(client);
}

const get = (lines = "") => `GET / HTTP/1.1\r\nHost: a\r\n${lines}\r\n`;
const offer = (protocol) => `Connection: Upgrade, close\r\nUpgrade: ${protocol}\r\n`;

test.for([
  [get(offer("websocket")), "upgrade"],
  [get(offer("h2c")), "plain:"],
  [`${get(`${offer("websocket")}Content-Length: 2\r\n`)}hi`, "plain:hi"],
])("the request decides whether its socket is handed over: %j", async ([bytes, expected]) => {
  const server = http.createServer({ IncomingMessage: ProxyRequest }, async (request, response) =>
    response.end(`plain:${await text(request)}`),
  );
  server.on("upgrade", (_, socket) => socket.end("upgrade"));
  expect((await ask(server, bytes)).split("\r\n").at(-1)).toBe(expected);
});

test.for([
  ["", false],
  [get(), true],
  [get("Expect: nothing\r\n"), true],
])("an upgrade after %j finds the socket taken: %s", async ([before, expected]) => {
  const server = http.createServer(() => {});
  server.on("upgrade", (_, socket) => socket.end(`\n${isAnswering(socket)}`));
  expect((await ask(server, before + get(offer("x")))).split("\n").at(-1)).toBe(`${expected}`);
});

test("the close after a last response can be replaced", async () => {
  const server = http.createServer(({ socket }, response) => {
    closeAfterResponseBy(socket, () => socket.end(" and more"));
    response.end("reply");
  });
  expect(await ask(server, get("Connection: close\r\n"))).toMatch(/reply and more$/);
});

test("a response on a socket that was handed over drains, finishes and closes", async () => {
  const server = http.createServer();
  const closed = once(server, "upgrade").then(([request, socket]) => {
    const response = new http.ServerResponse(request);
    answerOn(socket, response);
    expect(response.write(Buffer.alloc(1 << 20))).toBe(false);
    response.once("drain", () => response.end("last", () => socket.destroy()));
    return once(response, "close");
  });
  expect((await ask(server, get(offer("x")))).slice(-11)).toBe("last\r\n0\r\n\r\n");
  await closed;
});

test("a server that never listens still times a head out", async () => {
  const server = http.createServer({ headersTimeout: 20, connectionsCheckingInterval: 10 });
  enforceTimeouts(server);
  expect(await ask(server, "GET / HT")).toMatch(/^HTTP\/1.1 408/);
});
