import type { Logger } from "pino";
import type { CulvertError } from "../../../shared/errors/error.ts";
import { edgeLimits } from "../../../shared/limits/edge.ts";
import { type EdgeSettings, shardOf } from "../../../shared/link/messages.ts";
import { backoffMs } from "../../../shared/retry.ts";
import type { EdgeLink, RelayContext } from "../core/context.ts";
import type { LocalUpstream } from "../core/upstream.ts";
import { AgentPolicies } from "./agent-policies.ts";
import { callEdge } from "./calls.ts";
import { CopyKeeper } from "./copy-keeper.ts";
import { advertisedUrl, ShardLink } from "./shard-link.ts";
import { SignInKeeper } from "./sign-in-keeper.ts";
import type { Reporter } from "./tunnel-reporter.ts";

const firstRetryMs = 50;
/** Well inside `relinkGraceMs`, so that routes outlive an edge restart. */
const longestRetryMs = 1000;

/** Keeps a link to every coordinator shard, and mends whichever breaks. */
export class Link implements EdgeLink {
  /** These two are known once the edge has answered, or from the saved copy. */
  publicUrl: URL | undefined;
  settings: EdgeSettings | undefined;
  readonly copy: CopyKeeper;
  readonly policies: AgentPolicies;
  readonly signIns: SignInKeeper;
  readonly #relay: RelayContext;
  readonly #log: Logger;
  readonly #listeners: ((revision?: number) => void)[] = [];
  #shards: (ShardLink | undefined)[] = [];
  #failures = 0;
  #timer: NodeJS.Timeout | undefined;
  #loggedTrouble: string | undefined;
  #closed = false;
  #firstOutcome: () => void = () => {};

  constructor(relay: RelayContext) {
    this.#relay = relay;
    this.#log = relay.log.child({ subsystem: "edge" });
    this.copy = new CopyKeeper(this, relay.config, this.#log);
    this.signIns = new SignInKeeper(this, relay.config, this.#log);
    this.policies = new AgentPolicies(relay);
    relay.upstreams.on("rotation", (upstream) => this.#reporterFor(upstream)?.put(upstream));
    relay.upstreams.on("remove", (upstream) => this.#reporterFor(upstream)?.remove(upstream));
  }

  get connected(): boolean {
    return this.#shards.length > 0 && this.#shards.every((shard) => shard?.up);
  }

  get answering(): boolean {
    return this.connected && !this.#shards.some((shard) => shard?.silent);
  }

  get baseDomain(): string | undefined {
    return this.publicUrl?.hostname;
  }

  /** Resolves when the link is up or its first try has failed. It goes on trying either way. */
  async start(): Promise<void> {
    await Promise.all([this.copy.start(), this.signIns.start()]);
    const saved = this.copy.current;
    if (saved) this.#adopt(saved.edge.settings);
    await new Promise<void>((resolve) => {
      this.#firstOutcome = resolve;
      if (saved) setTimeout(resolve, edgeLimits.edgeSilentMs).unref();
      void this.#connect();
    });
    await this.copy.refresh();
  }

  whileAnswering<Result>(work: () => Promise<Result>): Promise<Result | undefined> {
    if (!this.answering) return Promise.resolve(undefined);
    return new Promise((resolve, reject) => {
      const watch = setInterval(() => this.answering || resolve(undefined), edgeLimits.linkPingMs / 4);
      void work()
        .then(resolve, reject)
        .finally(() => clearInterval(watch));
    });
  }

  call<Result>(path: string, body?: unknown): Promise<Result> {
    return callEdge(this.#relay.config.edge, path, body);
  }

  onChange(listener: (revision?: number) => void): void {
    this.#listeners.push(listener);
  }

  async announce(upstream: LocalUpstream): Promise<void> {
    const announced = this.#reporterFor(upstream)?.announce(upstream);
    if (!announced || !this.copy.current) return announced;
    // With a copy, the relay serves it whether or not the edge has heard. A late refusal still ends it.
    const heard = await this.whileAnswering(() => announced.then(() => true));
    if (!heard) announced.catch((refusal: CulvertError) => upstream.close(refusal));
  }

  drain(): void {
    for (const shard of this.#shards) shard?.reporter?.drain();
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    for (const shard of this.#shards) shard?.close();
    await Promise.all([this.copy.close(), this.signIns.close()]);
  }

  #adopt(settings: EdgeSettings): void {
    this.settings = settings;
    this.publicUrl = new URL(settings.url);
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
    this.#adopt(settings);
    if (settings.shards !== this.#shards.length) {
      for (const shard of this.#shards) shard?.close();
      this.#shards = Array.from({ length: settings.shards });
    }
    const shards = this.#shards;
    for (let index = 0; index < shards.length; index++) {
      shards[index] ??= new ShardLink(this.#relay, index, shards.length, {
        up: () => this.#shardUp(),
        changed: (revision) => this.#changed(revision),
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

  #changed(revision?: number): void {
    for (const listener of this.#listeners) listener(revision);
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
