import { isDeepStrictEqual } from "node:util";
import { canonicalEndpoint } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import type { Connector } from "../connect/connector.ts";
import type { CommandHandler } from "../connect/relay-connection.ts";
import { LocalService } from "../local/service.ts";
import type { Observer, TunnelWatcher } from "../spec/observer.ts";
import { checkSpec, invalidTunnel, type TunnelSpec } from "../spec/spec.ts";
import { defaultGracePeriodMs, Listener } from "./listener.ts";

export interface TunnelSetOptions {
  connector: Connector;
  observers: Observer[];
  onCommand: CommandHandler;
  gracePeriodMs?: number;
}

/** How long other relays may still remember a tunnel that has closed. */
const gossipMs = 5000;

/** Throws a `CulvertError` if a tunnel could not start: a bad name or address, a missing folder or PEM file. */
export function checkTunnel(spec: TunnelSpec): void {
  checkSpec(spec);
  new LocalService(spec, []);
}

function conflicts(a: TunnelSpec, b: TunnelSpec): boolean {
  const terms = (spec: TunnelSpec): unknown => [spec.protocol, spec.policy ?? {}, spec.termination?.at];
  return (
    canonicalEndpoint(a.endpoint) === canonicalEndpoint(b.endpoint) && !isDeepStrictEqual(terms(a), terms(b))
  );
}

/** The tunnels of one agent. */
export class TunnelSet {
  readonly #options: TunnelSetOptions;
  readonly #wanted = new Map<string, Listener>();
  /** No longer wanted: draining, or closed so lately that relays may still know them. */
  readonly #retired = new Set<Listener>();
  #closing = false;

  constructor(options: TunnelSetOptions) {
    this.#options = options;
  }

  get listeners(): Listener[] {
    return [...this.#wanted.values()];
  }

  /**
   * Makes the set equal to `desired`, by id. An unchanged tunnel is not touched, unless it has failed and so
   * gets another try. A changed one connects before its predecessor drains, where both can be live at once.
   * If any spec is invalid, this throws a `CulvertError` and changes nothing. Returns the tunnels it started.
   */
  reconcile(desired: readonly TunnelSpec[]): Listener[] {
    if (this.#closing) return [];
    const ids = new Set<string>();
    for (const { id } of desired) {
      if (ids.has(id)) throw invalidTunnel(`two tunnels are named ${id}`);
      ids.add(id);
    }
    const changed = desired.filter((spec) => {
      const running = this.#wanted.get(spec.id);
      return !running || running.status.state === "failed" || !isDeepStrictEqual(running.spec, spec);
    });
    for (const spec of changed) {
      try {
        checkTunnel(spec);
      } catch (error) {
        if (!(error instanceof CulvertError)) throw error;
        throw new CulvertError(
          error.kind,
          [desired.length > 1 && spec.id, error.detail].filter(Boolean).join(": "),
        );
      }
    }
    const replaced = new Set(changed.map(({ id }) => id));
    const leaving = this.listeners.filter(({ spec }) => !ids.has(spec.id) || replaced.has(spec.id));
    for (const listener of leaving) {
      this.#wanted.delete(listener.spec.id);
      this.#retired.add(listener);
    }
    const started = changed.map((spec) => this.#start(spec));
    for (const listener of leaving) void this.#retire(listener, started);
    return started;
  }

  /** Drains every tunnel. Call it again with 0 to cut the wait short. */
  async close(gracePeriodMs: number | undefined = this.#options.gracePeriodMs): Promise<void> {
    this.#closing = true;
    await Promise.all([...this.listeners, ...this.#retired].map((listener) => listener.close(gracePeriodMs)));
  }

  #start(spec: TunnelSpec): Listener {
    const { connector, observers, onCommand } = this.#options;
    const watchers: TunnelWatcher[] = observers.map((observe) => observe(spec));
    const listener = new Listener({
      spec,
      connector,
      watchers,
      onCommand,
      service: new LocalService(spec, watchers),
      expectsConflict: () => [...this.#retired].some((old) => conflicts(old.spec, spec)),
    });
    this.#wanted.set(spec.id, listener);
    return listener;
  }

  async #retire(old: Listener, started: Listener[]): Promise<void> {
    const heir = started.find(({ spec }) => spec.endpoint === old.spec.endpoint);
    if (heir && old.status.state === "online" && !conflicts(heir.spec, old.spec))
      await heir.ready.catch(() => {});
    await old.close(this.#options.gracePeriodMs ?? defaultGracePeriodMs);
    setTimeout(() => this.#retired.delete(old), gossipMs).unref();
  }
}
