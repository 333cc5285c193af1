import { once } from "node:events";
import { request } from "../harness/http.ts";
import { connectTcp, tcpServer } from "../harness/sockets.ts";

const probeEveryMs = 200;

/**
 * What stands in front of relays in production: it probes /ready, takes turns among those that pass, and
 * tries the next when one refuses a connection. `relays` may be changed while it runs.
 */
export async function startBalancer(relays) {
  const ready = new Set();
  let turn = 0;
  const candidates = () => {
    const all = relays.filter((relay) => ready.has(relay));
    const first = turn++ % all.length;
    return [...all.slice(first), ...all.slice(0, first)];
  };
  async function probe(relay) {
    const reply = await request(`${relay.admin}/ready`, { signal: AbortSignal.timeout(1000) }).catch(
      () => undefined,
    );
    if (reply?.status === 200) ready.add(relay);
    else ready.delete(relay);
  }
  await Promise.all(relays.map(probe));
  const probing = setInterval(() => relays.forEach(probe), probeEveryMs);

  const server = tcpServer({ noDelay: true }, async (client) => {
    for (const relay of candidates()) {
      const upstream = connectTcp({
        port: Number(new URL(relay.upstream).port),
        host: "127.0.0.1",
        noDelay: true,
      });
      if (!(await once(upstream, "connect").catch(() => false))) continue;
      balancer.tunnelsOpened++;
      upstream.on("error", () => client.destroy());
      client.on("close", () => upstream.destroy());
      upstream.on("close", () => balancer.tunnelsClosed++);
      client.pipe(upstream).pipe(client);
      return;
    }
    client.destroy();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  let clientTurn = 0;
  const balancer = {
    upstream: `http://127.0.0.1:${server.address().port}`,
    tunnelsOpened: 0,
    tunnelsClosed: 0,
    isReady: (relay) => ready.has(relay),
    /** The relay for a client's next request. One that has exited would refuse the connection, so is passed over. */
    pick() {
      const running = relays.filter(({ process: { child } }) => child.exitCode === null && !child.signalCode);
      const usable = running.filter((relay) => ready.has(relay));
      // Divided, so that every endpoint meets every relay although both take turns.
      return usable[Math.floor(clientTurn++ / 2) % usable.length] ?? running[0];
    },
    close() {
      clearInterval(probing);
      server.close();
    },
  };
  return balancer;
}
