import { setTimeout as sleep } from "node:timers/promises";
import { agentErrors } from "../../../shared/errors/agent.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { backoffMs } from "../../../shared/retry.ts";
import type { Hello } from "../../../shared/tunnel-control.ts";
import { version } from "../../../shared/version.ts";
import type { Connector } from "../connect/connector.ts";
import { isRetryable } from "../connect/refusal.ts";
import { type CommandHandler, RelayConnection } from "../connect/relay-connection.ts";
import { watchHealth } from "../local/health.ts";
import type { Service } from "../local/service.ts";
import type { TunnelStatus, TunnelWatcher } from "../spec/observer.ts";
import { hasPolicy, type TunnelSpec } from "../spec/spec.ts";

const { firstRetryMs, longestRetryMs } = agentLimits;

export const defaultGracePeriodMs = 60_000;
/** A connection that lasted this long shows that the relay works, so the delays start again. */
const stableMs = 1000;
const shortestAttemptMs = 2000;

export interface ListenerOptions {
  spec: TunnelSpec;
  connector: Connector;
  service: Service;
  watchers: TunnelWatcher[];
  onCommand: CommandHandler;
  /** Whether a POLICY_CONFLICT will pass, because it comes from the tunnel that this one replaces. */
  expectsConflict?(): boolean;
}

/** Keeps one endpoint connected: through lost connections, relays that drain and a service that falls sick. */
export class Listener {
  readonly spec: TunnelSpec;
  status: TunnelStatus = { state: "connecting" };
  /** Resolves when a relay first takes it. Rejects if it fails or is closed before that. */
  readonly ready: Promise<void>;
  /** Resolves once it is over, to the error if it failed. */
  readonly closed: Promise<CulvertError | undefined>;
  readonly #options: ListenerOptions;
  readonly #stop = new AbortController();
  /** The current connection, and those that still finish their streams. */
  readonly #connections = new Set<RelayConnection>();
  #current: RelayConnection | undefined;
  #sickness: CulvertError | undefined;
  #wake: (() => void) | undefined;
  #onReady!: () => void;
  #turn = 0;
  #failures = 0;

  constructor(options: ListenerOptions) {
    this.spec = options.spec;
    this.#options = options;
    const connected = new Promise<void>((resolve) => {
      this.#onReady = resolve;
    });
    this.closed = this.#live();
    const ended = this.closed.then((error) =>
      Promise.reject(error ?? new CulvertError(agentErrors.TUNNEL_CLOSED)),
    );
    this.ready = Promise.race([connected, ended]);
    this.ready.catch(() => {});
  }

  /** Opens a new connection, then leaves the old one. */
  reconnect(): void {
    this.#current?.move();
  }

  /** Tries the service once, so that the watchers hear if it is down. */
  checkService(): void {
    void this.#options.service.check?.();
  }

  /** Takes nothing new, lets open streams finish for `gracePeriodMs`, then cuts them. */
  async close(gracePeriodMs: number = defaultGracePeriodMs): Promise<void> {
    this.#stop.abort();
    this.#wake?.();
    this.#current?.move();
    const timer = setTimeout(() => this.#cut(), gracePeriodMs);
    await this.closed;
    clearTimeout(timer);
  }

  async #live(): Promise<CulvertError | undefined> {
    let problem: CulvertError | undefined;
    try {
      await this.#stayConnected();
    } catch (error) {
      if (!this.#stop.signal.aborted) problem = error as CulvertError;
    }
    this.#stop.abort();
    if (problem) this.#cut();
    else this.#report({ state: "draining" });
    await Promise.all(
      [...this.#connections].map((connection) => connection.leave().then(() => connection.closed)),
    );
    this.#report({ state: problem ? "failed" : "closed", problem });
    return problem;
  }

  async #stayConnected(): Promise<void> {
    const { signal } = this.#stop;
    const { service, connector } = this.#options;
    this.#report({ state: "connecting" });
    if (this.spec.health && service.check) {
      await watchHealth(service.check.bind(service), this.spec.health, signal, (problem) =>
        this.#setHealth(problem),
      );
    }
    for (let timeoutMs = connector.settings.timeoutMs; !signal.aborted; timeoutMs = undefined) {
      const connection = await this.#connect(Date.now() + (timeoutMs || Number.POSITIVE_INFINITY));
      const openedAtMs = Date.now();
      this.#adopt(connection);
      if (signal.aborted) return;
      const lost = await Promise.race([connection.moved, connection.closed]);
      if (signal.aborted) return;
      if (lost && !this.#mayPass(lost)) throw lost;
      connection.avoid();
      if (lost) this.#report({ state: "connecting", problem: lost });
      if (Date.now() - openedAtMs >= stableMs) this.#failures = 0;
      this.#turn++;
      while (this.#sickness && !connection.extended && !signal.aborted) {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
      await sleep(backoffMs(this.#failures++, firstRetryMs, longestRetryMs), undefined, { signal });
    }
  }

  async #connect(deadlineMs: number): Promise<RelayConnection> {
    const { connector, service, onCommand, expectsConflict } = this.#options;
    const owner = { serve: service.serve.bind(service), command: onCommand };
    for (let attempts = 1; ; attempts++, this.#turn++) {
      const waitMs = Math.min(
        connector.settings.attemptMs ?? agentLimits.connectAttemptMs,
        // A last attempt cut too short would hide the real cause behind "no answer in time".
        Math.max(deadlineMs - Date.now(), shortestAttemptMs),
      );
      const hello = this.#hello();
      const { token } = connector.settings;
      try {
        const attempt = {
          connector,
          turn: this.#turn,
          endpoint: this.spec.endpoint,
          waitMs,
          stop: this.#stop.signal,
        };
        const connection = await RelayConnection.open(attempt, hello, owner);
        connector.provenToken = token;
        if (hello.healthy !== !this.#sickness) connection.setHealthy(!this.#sickness);
        return connection;
      } catch (error) {
        if (!(error instanceof CulvertError) || this.#stop.signal.aborted) throw error;
        // While the old connection still serves, no refusal of its successor is worth ending it for.
        const serving = this.#current?.open && (this.#current.extended || !this.#sickness);
        const passing = error.code === routingErrors.POLICY_CONFLICT.code && expectsConflict?.();
        if (!serving && !passing && !this.#mayPass(error)) throw error;
        if (!serving) this.#report({ state: "connecting", problem: error });
        // Each relay of a list is tried once before the delays grow.
        const failures = attempts % connector.relayCount === 0 ? this.#failures++ : 0;
        const delayMs = backoffMs(failures, firstRetryMs, longestRetryMs);
        if (Date.now() + delayMs >= deadlineMs && !error.kind.restorable) throw error;
        const pause = sleep(delayMs, undefined, { signal: this.#stop.signal });
        await (serving ? Promise.race([pause, this.#current?.closed]) : pause);
        // Delays that grew while the old connection served must not lengthen the outage that starts with its end.
        if (serving && !this.#current?.open) this.#failures = 0;
      }
    }
  }

  /** What the edge merely lacks is worth waiting for only if it has worked before: else it is a mistake. */
  #mayPass({ code, kind }: CulvertError): boolean {
    if (!kind.restorable) return isRetryable(kind.status);
    if (code !== apiErrors.UNKNOWN_CREDENTIAL.code) return this.#current !== undefined;
    const { provenToken, settings } = this.#options.connector;
    return provenToken !== undefined && provenToken === settings.token;
  }

  #hello(): Hello {
    const { protocol, policy, remoteAddr, termination, metadata, timeoutMs } = this.spec;
    return {
      type: "hello",
      endpoint: this.spec.endpoint,
      protocol,
      policy: hasPolicy(this.spec) ? policy : undefined,
      remoteAddr,
      tlsTermination: protocol !== "tls" ? undefined : termination?.at === "relay" ? "relay" : "upstream",
      healthy: !this.#sickness,
      timeoutMs,
      timesOut: this.#options.service.timesOut,
      agent: { version, os: process.platform, forwardsTo: this.#options.service.label, metadata },
    };
  }

  #adopt(connection: RelayConnection): void {
    void this.#current?.leave();
    this.#current = connection;
    this.#connections.add(connection);
    void connection.closed.then(() => this.#connections.delete(connection));
    this.#applyHealth(connection);
    this.#onReady();
  }

  #setHealth(problem: CulvertError | undefined): void {
    this.#sickness = problem;
    const connection = this.#current;
    connection?.setHealthy(!problem);
    if (connection?.open && (connection.extended || problem)) this.#applyHealth(connection);
    if (!problem) this.#wake?.();
  }

  #applyHealth(connection: RelayConnection): void {
    const problem = this.#sickness;
    this.#report({
      state: problem ? "unhealthy" : "online",
      problem,
      url: connection.url,
      relay: connection.relay,
      warning: connection.warning,
    });
    if (!problem || connection.extended) return;
    // Piko knows no health, so the only way out of its rotation is to leave until the service recovers.
    connection.move();
    void connection.leave();
  }

  #cut(): void {
    for (const connection of this.#connections) connection.destroy();
  }

  #report(status: TunnelStatus): void {
    this.status = { url: this.status.url, ...status };
    for (const watcher of this.#options.watchers) watcher.status?.(this.status);
  }
}
