import { once } from "node:events";
import { connectTcp, tcpServer } from "../harness/sockets.ts";

/** A TCP link to `url` that a test can cut or freeze. `names` has the endpoint of each tunnel, in order of arrival. */
export async function startCable(url: string) {
  const { hostname, port } = new URL(url);
  const pairs = new Set<net.Socket[]>();
  const names = [];
  const server = tcpServer((near) => {
    near.once("data", (head) => names.push(/upstream\/([^ ?]+)/.exec(`${head}`)?.[1]));
    const far = connectTcp(Number(port), hostname);
    const pair = [near, far];
    pairs.add(pair);
    for (const socket of pair) socket.setNoDelay();
    near.pipe(far).pipe(near);
  });
  await once(server.listen({ port: 0, host: "127.0.0.1", backlog: 2048 }), "listening");
  const cut = () => {
    for (const socket of [...pairs].flat()) socket.destroy();
    pairs.clear();
  };
  return {
    url: `http://127.0.0.1:${(server.address() as any).port}`,
    names,
    cut,
    /** The connections open now lose every byte and every close. Resolves when both sides have hung up. */
    freeze: () => Promise.all([...pairs].flat().map((socket) => hungUp(socket.unpipe().resume()))),
    close() {
      server.close();
      cut();
    },
  };
}

function hungUp(socket) {
  return new Promise((resolve) => socket.once("close", resolve));
}
