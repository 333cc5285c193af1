import type { RelayConfig } from "../config/schema.ts";
import type { RelayContext } from "../core/context.ts";
import type { LocalUpstream } from "../core/upstream.ts";

const askAgainMs = 30_000;

/** How many of `own` tunnels to shed this second, given the other relays' counts. */
export function tunnelsToShed(
  own: number,
  others: number[],
  rules: RelayConfig["upstream"]["rebalance"],
): number {
  if (rules.threshold === 0 || others.length === 0 || own === 0 || own < rules.min_conns) return 0;
  const average = others.reduce((sum, load) => sum + load, own) / (others.length + 1);
  if ((own - average) / average < rules.threshold) return 0;
  return Math.min(Math.floor(own - average), Math.ceil(average * rules.shed_rate));
}

/** Asks a few agents each second to reconnect while this relay holds more than its share. Returns its stop. */
export function startRebalancing(relay: RelayContext): () => void {
  const rules = relay.config.upstream.rebalance;
  if (rules.threshold === 0) return () => {};
  const log = relay.log.child({ subsystem: "upstream" });
  const askedAtMs = new WeakMap<LocalUpstream, number>();
  const timer = setInterval(() => {
    const wanted = tunnelsToShed(relay.upstreams.size, relay.cluster?.loads() ?? [], rules);
    let shedding = 0;
    for (const upstream of relay.upstreams.all()) {
      if (shedding === wanted) break;
      // A plain ssh client does not reconnect by itself.
      if (upstream.record.transport === "ssh") continue;
      if (Date.now() - (askedAtMs.get(upstream) ?? 0) < askAgainMs) continue;
      askedAtMs.set(upstream, Date.now());
      upstream.move();
      shedding++;
    }
    if (shedding > 0) log.info({ shedding, tunnels: relay.upstreams.size }, "rebalancing");
  }, 1000);
  return () => clearInterval(timer);
}
