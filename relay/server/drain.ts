import { Server } from "node:net";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { relayLimits } from "../../shared/limits/relay.ts";
import type { ProxyPort } from "./proxy/port.ts";
import { type TunnelHost, TunnelUpstream } from "./upstream/tunnel-upstream.ts";

export interface Draining {
  relay: TunnelHost;
  proxy: ProxyPort;
  /** Every listener that leads to the proxy. */
  listeners: Server[];
  /** Requests and raw connections that are open. */
  busy(): number;
}

const pollMs = 20;
/** Long enough for a client that has just connected, or just been answered, to send its request. */
const quietMs = 250;

/** Closing resets the connections still in the listen queue, so it follows a turn of the loop that found none. */
async function stopListening(listener: Server): Promise<void> {
  let accepted = true;
  listener.on("connection", () => {
    accepted = true;
  });
  for (const endMs = performance.now() + quietMs; accepted && performance.now() < endMs; ) {
    accepted = false;
    await nextTurn();
  }
  // An HTTP server's own `close` would also drop connections whose request is about to arrive.
  Server.prototype.close.call(listener);
}

/** Moves the tunnels away and lets requests finish. Resolves to false if the grace period ran out first. */
export async function drain({ relay, proxy, listeners, busy }: Draining): Promise<boolean> {
  const { config, upstreams } = relay;
  const startMs = performance.now();
  const until = async (done: () => boolean, limitMs = Number.POSITIVE_INFINITY): Promise<boolean> => {
    const endMs = Math.min(performance.now() + limitMs, startMs + config.grace_period);
    while (!done() && performance.now() < endMs) await sleep(pollMs);
    return done();
  };
  const hadTunnels = upstreams.size > 0;
  const moved = (): boolean => upstreams.endpointCount === 0;

  for (const upstream of [...upstreams.all()]) upstream.move();
  // Alone, it gives agents only a moment: there may be nowhere to go until it has exited.
  await until(moved, relay.cluster?.loads().length ? relayLimits.moveMs : config.proxy.drain_delay);
  for (const upstream of [...upstreams.all()]) {
    if (upstream instanceof TunnelUpstream) upstream.retire();
  }
  await until(() => moved() || busy() === 0);

  // Relays, the edge and load balancers learn of it late. Their requests are forwarded meanwhile, and each
  // answer closes its connection, so that none is closed just as it is reused.
  const routedHere = hadTunnels || busy() > 0 || performance.now() - proxy.lastActiveMs < config.grace_period;
  const lagMs = Math.max(
    config.proxy.drain_delay,
    relay.edge && hadTunnels ? edgeLimits.cacheMaxAgeMs + 500 : 0,
  );
  if (routedHere) await until(() => false, lagMs);

  await Promise.all(listeners.map(stopListening));
  if (routedHere) await until(() => false, quietMs);
  await until(() => busy() === 0 && performance.now() - proxy.lastActiveMs > quietMs);
  return busy() === 0;
}
