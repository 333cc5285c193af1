import type { AgentSettings } from "../config/settings.ts";
import { Connector, defaultUpstreamUrl } from "../connect/connector.ts";
import { commandHandler } from "../connect/relay-connection.ts";
import { accessLog } from "../output/access-log.ts";
import { Log, type LogSettings } from "../output/log.ts";
import { statusLog } from "../output/status-log.ts";
import type { TerminalView } from "../output/terminal-view.ts";
import type { Observer } from "../spec/observer.ts";
import type { TunnelSpec } from "../spec/spec.ts";
import { TunnelSet } from "../tunnels/tunnel-set.ts";

/** Whose habits a command keeps: Piko's agent logs to stderr and gives up on a relay; ngrok's shows a page and waits. */
export type Manner = "piko" | "ngrok";

/** Someone at a terminal will not wait a minute for a browser's WebSocket. */
const interruptGraceMs = 2000;
/** For the last bytes to leave, should something keep the program alive. */
const exitMs = 2000;

export function openLog(given: Partial<LogSettings>, usualDestination: string): Log {
  const destination = given.destination ?? usualDestination;
  const format = given.format ?? (usualDestination === "stderr" && !process.stderr.isTTY ? "json" : "text");
  process.stdout.on("error", () => {});
  return new Log({ level: given.level ?? "info", subsystems: given.subsystems ?? [], format, destination });
}

/** Throws if the settings cannot work. */
export function connectorOf(settings: AgentSettings, manner: Manner): Connector {
  return new Connector({
    ...settings.connect,
    url: settings.connect.url ?? defaultUpstreamUrl,
    timeoutMs: settings.connect.timeoutMs ?? (manner === "piko" ? 30_000 : undefined),
  });
}

/** A running agent: its tunnels, its output, and its answers to signals and the API. */
export class Agent {
  readonly tunnels: TunnelSet;
  readonly log: Log;
  readonly connector: Connector;
  /** Resolves once it has been stopped and its tunnels have drained. */
  readonly stopped: Promise<void>;
  readonly #settings: AgentSettings;
  readonly #view: TerminalView | undefined;
  #onStopped!: () => void;
  #stopping = false;

  static async start(settings: AgentSettings, manner: Manner): Promise<Agent> {
    const connector = connectorOf(settings, manner);
    const interactive =
      process.stdout.isTTY && process.env.TERM !== "dumb" && settings.terminalView !== false;
    const live = manner === "ngrok" && interactive && !/^std(out|err)$/.test(settings.log.destination ?? "");
    const log = openLog(settings.log, live ? "false" : manner === "piko" ? "stderr" : "stdout");
    const observers = [statusLog(log, !live), accessLog(log)];
    if (settings.statusAddr) {
      const { startStatusServer } = await import("../output/status-server.ts");
      const { address, observer } = await startStatusServer(settings.statusAddr);
      log.write("info", "server", "status server listening", { addr: address });
      observers.push(observer);
    }
    if (!live) return new Agent(settings, connector, log, observers);
    const view = new (await import("../output/terminal-view.ts")).TerminalView(process.stdout);
    log.onProblem = (message) => view.notify(message);
    return new Agent(settings, connector, log, [...observers, (spec) => view.watch(spec)], view);
  }

  private constructor(
    settings: AgentSettings,
    connector: Connector,
    log: Log,
    observers: Observer[],
    view?: TerminalView,
  ) {
    this.log = log;
    this.connector = connector;
    this.#settings = settings;
    this.#view = view;
    const actions = { stop: () => this.stop("the API's stop command"), restart: () => this.#restart() };
    const onCommand = commandHandler(settings.remoteManagement ? actions : undefined);
    this.tunnels = new TunnelSet({ connector, observers, onCommand, gracePeriodMs: settings.gracePeriodMs });
    this.stopped = new Promise((resolve) => {
      this.#onStopped = resolve;
    });
    process.on("SIGTERM", () => this.stop("SIGTERM"));
    process.on("SIGINT", () =>
      this.stop("SIGINT", view && !settings.gracePeriodMs ? interruptGraceMs : undefined),
    );
  }

  /** `tunnels.reconcile`, with the agent's metadata on tunnels that have none. */
  reconcile(specs: readonly TunnelSpec[]): ReturnType<TunnelSet["reconcile"]> {
    return this.tunnels.reconcile(
      specs.map((spec) => ({ ...spec, metadata: spec.metadata ?? this.#settings.metadata })),
    );
  }

  /** Drains, then lets the program end. A second call cuts the wait short. */
  stop(reason: string, gracePeriodMs?: number): void {
    if (!this.#stopping) this.log.write("info", "main", "stopping", { reason });
    void this.tunnels.close(this.#stopping ? 0 : gracePeriodMs).then(() => {
      this.#view?.close();
      this.log.flush();
      setTimeout(() => process.exit(), exitMs).unref();
      this.#onStopped();
    });
    this.#stopping = true;
  }

  /**
   * Serves a fixed list until stopped. Rejects if a tunnel fails before it has connected, or once all have
   * failed; one that is refused later does not take the others with it.
   */
  async serve(specs: readonly TunnelSpec[]): Promise<void> {
    try {
      const listeners = this.reconcile(specs);
      await Promise.all(listeners.map(({ ready }) => ready));
      const [problem] = await Promise.all(listeners.map(({ closed }) => closed));
      if (problem) throw problem;
    } catch (error) {
      if (!this.#stopping) {
        this.stop("a tunnel failed");
        await this.stopped;
        throw error;
      }
    }
    await this.stopped;
  }

  #restart(): void {
    this.log.write("info", "main", "reconnecting, on the API's restart command");
    for (const listener of this.tunnels.listeners) listener.reconnect();
  }
}
