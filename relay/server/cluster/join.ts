import { setTimeout as sleep } from "node:timers/promises";
import { clusterErrors } from "../../../shared/errors/cluster.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { type HostPort, parseAddress } from "../../config/address.ts";
import type { RelayConfig } from "../config/schema.ts";
import type { Cluster } from "./cluster.ts";
import type { GossipSocket } from "./socket.ts";

const greetWhileAloneMs = 250;
const greetWhileJoinedMs = 3000;
/** A relay starts after this even if alone: a headless service lists a pod only once it is ready. */
const firstContactMs = 1000;
const catchUpMs = 5000;
const pollMs = 10;

/** Keeps greeting the relays in `cluster.join`, looking their names up afresh each time. */
export class Seeds {
  readonly #cluster: Cluster;
  readonly #socket: GossipSocket;
  readonly #timers = new Set<NodeJS.Timeout>();
  readonly #problems = new Map<string, string>();
  readonly #resolved = new Map<string, number>();
  #stopped = false;

  constructor(cluster: Cluster, socket: GossipSocket) {
    this.#cluster = cluster;
    this.#socket = socket;
  }

  /** Resolves once this relay knows what the others hold, or has waited long enough to start without. */
  async join(config: RelayConfig["cluster"], onFailure: (error: CulvertError) => void): Promise<void> {
    const seeds = new Set(config.join);
    if (seeds.size === 0) return;
    const { members } = this.#cluster.gossip;
    for (const seed of seeds) void this.#greet(seed);
    this.#after(config.join_timeout, () => {
      if (members.byId.size > 0 || this.#cluster.heardSelf) return;
      const tried = [...seeds].map((seed) => `${seed} (${this.#problems.get(seed) ?? "no answer"})`);
      onFailure(new CulvertError(clusterErrors.JOIN_FAILED, tried.join(", ")));
    });
    const onlySelf = (): boolean =>
      this.#cluster.heardSelf && seeds.size === 1 && [...this.#resolved.values()][0] === 1;
    await waitFor(() => members.active.length > 0 || onlySelf(), firstContactMs);
    await waitFor(() => members.active.every(({ digest }) => digest === members.digest), firstContactMs);
    await waitFor(() => members.active.every(({ replica }) => !replica.behind), catchUpMs);
  }

  stop(): void {
    this.#stopped = true;
    for (const timer of this.#timers) clearTimeout(timer);
  }

  async #greet(seed: string): Promise<void> {
    const { gossip, log } = this.#cluster;
    try {
      const addresses = await this.#socket.resolve(parseAddress(seed, this.#socket.bound.port) as HostPort);
      this.#problems.delete(seed);
      this.#resolved.set(seed, addresses.length);
      gossip.join(addresses);
    } catch (error) {
      const { code = "lookup failed" } = error as NodeJS.ErrnoException;
      if (!this.#problems.has(seed))
        log.warn({ seed, code }, "cannot resolve a name in cluster.join; still trying");
      this.#problems.set(seed, code);
    }
    this.#after(gossip.members.active.length > 0 ? greetWhileJoinedMs : greetWhileAloneMs, () =>
      this.#greet(seed),
    );
  }

  #after(delayMs: number, action: () => void): void {
    if (this.#stopped) return;
    const timer = setTimeout(() => {
      this.#timers.delete(timer);
      action();
    }, delayMs);
    this.#timers.add(timer);
  }
}

async function waitFor(condition: () => boolean, timeoutMs: number): Promise<void> {
  for (let waitedMs = 0; waitedMs < timeoutMs && !condition(); waitedMs += pollMs) await sleep(pollMs);
}
