import { randomBytes } from "node:crypto";
import { EventEmitter, once } from "node:events";
import http from "node:http";
import net from "node:net";
import { buffer, text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { Forwarding } from "../proxy/forwarding.ts";
import { ProxyResponse } from "../proxy/response.ts";
import { edgeRequestFor } from "./edge-request.ts";
import { EdgeTarget } from "./edge-target.ts";

async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return server.address().port;
}

/** The port of a front door whose edge is `handle`. */
async function frontOf(handle) {
  const target = new EdgeTarget(`http://127.0.0.1:${await listen(http.createServer(handle))}`);
  onTestFinished(() => target.close());
  return listen(
    http.createServer({ ServerResponse: ProxyResponse }, ({ url: path }, response) => {
      const client = { ip: "127.0.0.1", scheme: "http", host: "app", target: path, acceptEncoding: "" };
      response.once("close", () => response.watcher.onReplyClosed());
      new Forwarding(edgeRequestFor(response, client, ["secret"]), target, response).start();
    }),
  );
}

function send(port, start, lines = "") {
  const client = net.connect(port, "127.0.0.1").on("error", () => {});
  client.write(`${start} HTTP/1.1\r\nHost: app\r\nConnection: close\r\n${lines}\r\n`);
  return client;
}

test("large uploads arrive whole, on a connection that is used again", async () => {
  const connections = new Set();
  const port = await frontOf(async (request, response) => {
    connections.add(request.socket);
    response.end(await buffer(request));
  });
  const bytes = randomBytes(300_000);
  for (const body of [bytes, new Blob([bytes]).stream()]) {
    const reply = await fetch(`http://127.0.0.1:${port}`, { method: "POST", body, duplex: "half" });
    expect(bytes.equals(Buffer.from(await reply.arrayBuffer()))).toBe(true);
  }
  expect(connections.size).toBe(1);
});

test("cookies come as one line, and a POST without a body says so", async () => {
  const port = await frontOf(({ rawHeaders }, response) => response.end(rawHeaders.join("|")));
  const seen = await text(send(port, "POST /", "Cookie: a=1\r\nCookie: b=2\r\n"));
  expect(seen).toContain("|cookie|a=1; b=2|content-length|0|");
});

test.for([
  ["GET", /^HTTP\/1.1 200/, 3],
  ["POST", /ERR_CULVERT_EDGE_UNAVAILABLE/, 2],
])("a %s on a used connection that the edge drops", async ([method, expected, deliveries]) => {
  let count = 0;
  const port = await frontOf(({ socket }, response) => (++count === 2 ? socket.destroy() : response.end()));
  await text(send(port, "GET /"));
  expect(await text(send(port, `${method} /`))).toMatch(expected);
  expect(count).toBe(deliveries);
});

test("a reply that is not HTTP is the edge's fault, and one that is cut cannot look whole", async () => {
  let count = 0;
  const port = await frontOf(({ socket }, response) =>
    ++count === 1 ? socket.end("SSH-2.0\r\n") : response.write("a", () => socket.destroy()),
  );
  expect(await text(send(port, "GET /"))).toContain("ERR_CULVERT_EDGE_UNAVAILABLE");
  expect(await text(send(port, "GET /"))).toMatch(/\r\n1\r\na\r\n$/);
});

test("a client that leaves resets the connection to the edge", async () => {
  const edge = new EventEmitter();
  const client = send(await frontOf(({ socket }) => edge.emit("asked", socket)), "GET /");
  const [socket] = await once(edge, "asked");
  client.destroy();
  await expect(once(socket, "end")).rejects.toMatchObject({ code: "ECONNRESET" });
});
