import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { webSocketServer } from "../../harness/sockets.ts";
import { mebibyte } from "../bulk.ts";
import type { Site } from "../site.ts";
import type { Rig } from "../suite.ts";

/** Both ends of a WebSocket through the path. `greet` runs at the service as soon as it accepts. */
export async function connect(site: Site, { protocols, greet, ...options }: any = {}) {
  const server = webSocketServer({
    noServer: true,
    handleProtocols: (offered) => [...offered].at(-1),
    ...options,
  });
  const client = site.serve((incoming, socket, head) =>
    server.handleUpgrade(incoming, socket, head, (ws) => {
      greet?.(ws);
      server.emit("connection", ws, incoming);
    }),
  );
  const near = client.webSocket(protocols);
  const first = new Promise((resolve) => near.once("message", resolve));
  const [[far, incoming]] = await Promise.all([once(server, "connection"), once(near, "open")]);
  return { near, far, incoming, first };
}

export const echoing = (ws) => ws.on("message", (data, binary) => ws.send(data, { binary }));

export function webSockets(rig: Rig) {
  test("the target, Host and subprotocol are kept, and the service may speak first", async () => {
    const greet = (ws) => ws.send("hello");
    const { near, incoming, first } = await connect(rig.site, { protocols: ["v1", "v2"], greet });
    expect([incoming.url, incoming.headers.host]).toEqual(["/socket?a=1", rig.site.host]);
    expect([near.protocol, `${await first}`]).toEqual(["v2", "hello"]);
    near.close();
  });

  test.each(["near", "far"])("a close code and reason from the %s end arrive", async (end) => {
    const ends = await connect(rig.site);
    const closes = Promise.all([once(ends.near, "close"), once(ends.far, "close")]);
    ends[end].close(4321, "à bientôt");
    for (const [code, reason] of await closes) expect([code, `${reason}`]).toEqual([4321, "à bientôt"]);
  });

  test.each([
    ["near", "far"],
    ["far", "near"],
  ])("a drop at the %s end is no orderly close at the %s end", async (end, other) => {
    const ends = await connect(rig.site);
    ends[end].terminate();
    expect((await once(ends[other], "close"))[0]).toBe(1006);
  });

  test.each([false, true])("large binary and text messages keep their kind (deflate %s)", async (deflate) => {
    const { near } = await connect(rig.site, { greet: echoing, perMessageDeflate: deflate });
    for (const message of [randomBytes((deflate ? 1 : 8) * mebibyte), "é".repeat(100_000), ""]) {
      near.send(message);
      const [data, binary] = await once(near, "message");
      expect([data.equals(Buffer.from(message)), binary]).toEqual([true, typeof message !== "string"]);
    }
    near.close();
  });

  test("a ping is answered by the other end", async () => {
    const { near, far } = await connect(rig.site);
    let arrived = 0;
    for (const end of [near, far]) end.on("ping", () => arrived++);
    for (const end of [near, far]) {
      end.ping("there?");
      expect(`${(await once(end, "pong"))[0]}`).toBe("there?");
    }
    expect(arrived).toBe(2);
    near.close();
  });

  test.each([401, 404, 200])(
    "a handshake refused with %i keeps its status, headers and body",
    async (status) => {
      const client = rig.site.serve((_, socket) =>
        socket.end(`HTTP/1.1 ${status} No\r\nx-why: mine\r\ncontent-length: 7\r\n\r\nrefused`),
      );
      const [, response] = await once(client.webSocket(), "unexpected-response");
      expect([response.statusCode, response.headers["x-why"], await text(response)]).toEqual([
        status,
        "mine",
        "refused",
      ]);
    },
  );
}
