import { once } from "node:events";
import { afterAll, beforeAll, expect, test } from "vitest";
import { connectTcp, tcpServer } from "../../harness/sockets.ts";
import { outcome } from "../../tunnel/pairs.ts";
import { fullSize, mebibyte, source, stalledAt, verify } from "../bulk.ts";
import type { Path } from "../paths.ts";
import { collect, unique } from "../site.ts";
import type { Rig } from "../suite.ts";

/** A TCP service behind `agent tcp` and `culvert forward`. */
export async function startTcp(path: Path, flags = []) {
  const server = tcpServer({ allowHalfOpen: true }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const endpoint = unique("tcp");
  const [agent, forward] = await Promise.all([
    path.agent(endpoint, `127.0.0.1:${(server.address() as any).port}`, { protocol: "tcp", flags }),
    path.forward(endpoint),
  ]);
  let previous: Promise<any> = Promise.resolve();
  async function dial() {
    const client = connectTcp({ port: forward.port, host: "127.0.0.1", allowHalfOpen: true });
    const [[service]] = await Promise.all([once(server, "connection"), once(client, "connect")]);
    return { client, service };
  }
  /** Both ends of one connection. Dials take turns, so that the ends match without a byte being sent. */
  const connect = () => (previous = previous.then(dial));
  return { agent, forward, connect, close: () => server.close() };
}

export function tcp(rig: Rig) {
  let link;
  beforeAll(async () => {
    link = await startTcp(rig.path);
  });
  afterAll(() => link?.close());
  const directions = [
    ["client", "service"],
    ["service", "client"],
  ];

  test("the server speaks first", async () => {
    const { client, service } = await link.connect();
    service.write("220 ready\r\n");
    expect(await collect(client)("\n")).toBe("220 ready\r\n");
    // Closing one end alone is a half-close, which would leave the connection in flight.
    client.destroy();
    service.destroy();
  });

  test.each(directions)("the %s half-closes, and the %s still answers", async (first, second) => {
    const ends = await link.connect();
    ends[first].end("question");
    expect(await outcome(ends[second])).toEqual({ bytes: Buffer.from("question"), end: "end" });
    source(3 * mebibyte).pipe(ends[second]);
    expect(await verify(ends[first])).toBe(3 * mebibyte);
  });

  test.each(directions)("a reset by the %s is a reset at the %s", async (first, second) => {
    const ends = await link.connect();
    const result = outcome(ends[second]);
    ends[first].write("part");
    await once(ends[second], "data");
    ends[first].resetAndDestroy();
    expect((await result).end).toBe("ECONNRESET");
  });

  const length = (fullSize ? 1024 : 96) * mebibyte;
  test.each(directions)(
    "the %s is held back while the %s does not read, and no byte is lost",
    async (first, second) => {
      const ends = await link.connect();
      const bytes = source(length);
      bytes.pipe(ends[first]);
      expect(await stalledAt(() => bytes)).toBeLessThan(80 * mebibyte);
      expect(await verify(ends[second])).toBe(length);
      ends[second].end();
    },
    fullSize ? 600_000 : undefined,
  );
}
