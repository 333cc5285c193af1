import type { Logger } from "pino";
import { type EdgeSettings, shardOf } from "../../../shared/link/messages.ts";
import { backoffMs } from "../../../shared/retry.ts";
import type { EdgeLink, RelayContext } from "../core/context.ts";
import type { LocalUpstream } from "../core/upstream.ts";
import { callEdge } from "./calls.ts";
import { advertisedUrl, ShardLink } from "./shard-link.ts";
import type { Reporter } from "./tunnel-reporter.ts";

const firstRetryMs = 50;
/** Well inside `relinkGraceMs`, so that routes outlive an edge restart. */
const longestRetryMs = 1000;

/** Keeps a link to every coordinator shard, and mends whichever breaks. */
export class Link implements EdgeLink {
  /** The edge's public URL, once it has answered. */
  publicUrl: URL | undefined;
  policyKey: string | undefined;
  readonly #relay: RelayContext;
  readonly #log: Logger;
  readonly #listeners: (() => void)[] = [];
  #shards: (ShardLink | undefined)[] = [];
  #failures = 0;
  #timer: NodeJS.Timeout | undefined;
  #loggedTrouble: string | undefined;
  #closed = false;
  #firstOutcome: () => void = () => {};

  constructor(relay: RelayContext) {
    this.#relay = relay;
    this.#log = relay.log.child({ subsystem: "edge" });
    relay.upstreams.on("rotation", (upstream) => this.#reporterFor(upstream)?.put(upstream));
    relay.upstreams.on("remove", (upstream) => this.#reporterFor(upstream)?.remove(upstream));
  }

  get connected(): boolean {
    return this.#shards.length > 0 && this.#shards.every((shard) => shard?.up);
  }

  get baseDomain(): string | undefined {
    return this.publicUrl?.hostname;
  }

  /** Resolves when the link is up or its first try has failed. It goes on trying either way. */
  start(): Promise<void> {
    return new Promise((resolve) => {
      this.#firstOutcome = resolve;
      void this.#connect();
    });
  }

  call<Result>(path: string, body?: unknown): Promise<Result> {
    return callEdge(this.#relay.config.edge, path, body);
  }

  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  async announce(upstream: LocalUpstream): Promise<void> {
    await this.#reporterFor(upstream)?.announce(upstream);
  }

  drain(): void {
    for (const shard of this.#shards) shard?.reporter?.drain();
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    for (const shard of this.#shards) shard?.close();
  }

  #reporterFor({ record }: LocalUpstream): Reporter | undefined {
    return this.#shards[shardOf(record.endpoint, this.#shards.length)]?.reporter;
  }

  /** Asks for the settings each time, since a deployment, which ends every link, may have changed them. */
  async #connect(): Promise<void> {
    let settings: EdgeSettings;
    try {
      settings = await this.call<EdgeSettings>("settings", { relayUrl: advertisedUrl(this.#relay) });
    } catch (error) {
      this.#timer = undefined;
      return this.#trouble((error as Error).message);
    }
    this.#timer = undefined;
    if (this.#closed) return;
    this.policyKey = settings.policyKey;
    this.publicUrl = new URL(settings.url);
    if (settings.shards !== this.#shards.length) {
      for (const shard of this.#shards) shard?.close();
      this.#shards = Array.from({ length: settings.shards });
    }
    const shards = this.#shards;
    for (let index = 0; index < shards.length; index++) {
      shards[index] ??= new ShardLink(this.#relay, index, shards.length, {
        up: () => this.#shardUp(),
        changed: () => this.#changed(),
        down: (cause) => {
          shards[index] = undefined;
          this.#trouble(cause);
        },
      });
    }
  }

  #shardUp(): void {
    if (!this.connected) return;
    this.#failures = 0;
    this.#loggedTrouble = undefined;
    this.#log.info({ url: this.publicUrl?.origin }, "linked to the edge");
    this.#firstOutcome();
    this.#changed();
  }

  #changed(): void {
    for (const listener of this.#listeners) listener();
  }

  #trouble(cause: string): void {
    this.#firstOutcome();
    if (this.#closed || this.#timer) return;
    if (cause !== this.#loggedTrouble)
      this.#log.warn({ cause }, "no link to the edge; tunnels stay up, retrying");
    this.#loggedTrouble = cause;
    this.#timer = setTimeout(
      () => void this.#connect(),
      backoffMs(this.#failures++, firstRetryMs, longestRetryMs),
    );
  }
}
