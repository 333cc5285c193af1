import type WebSocket from "ws";
import { tunnelPath } from "../../../shared/endpoint.ts";
import { agentErrors } from "../../../shared/errors/agent.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { sharingHeader } from "../../../shared/headers.ts";
import { agentLimits } from "../../../shared/limits/agent.ts";
import type { AgentMessage, RelayMessage } from "../../../shared/tunnel-control.ts";
import type { Channel } from "../../tunnel/channel.ts";
import { Tunnel } from "../../tunnel/tunnel.ts";
import type { Connector } from "./connector.ts";
import { withDeadline } from "./deadline.ts";
import { isRetryable } from "./refusal.ts";

/** An open WebSocket to a relay. */
export interface Line {
  readonly socket: WebSocket;
  readonly connection: Tunnel<RelayMessage, AgentMessage>;
  readonly where: string;
  /** Whether a silent relay is a reason to move. */
  readonly vigilant: boolean;
  /** No further tunnel joins it. Another connection may reach another relay behind the same name. */
  avoided: boolean;
}

export type Carrier = Tunnel<RelayMessage, AgentMessage> | Channel<RelayMessage, AgentMessage>;

export interface Attempt<Result> {
  connector: Connector;
  turn: number;
  endpoint: string;
  /** For each wait on the relay. The wait behind this agent's other tunnels does not count. */
  waitMs: number;
  stop: AbortSignal;
  /** Runs as the tunnel opens, before any message can be missed. The tunnel counts as opening until it settles. */
  greet(tunnel: Carrier, line: Line, signal: AbortSignal): Promise<Result>;
}

/** Of the whole process, since each call of the SDK has a connector of its own. */
const routes = new Map<string, Route>();

/** Opens a tunnel, on a connection that it shares if the relay can. Rejects with a `CulvertError`. */
export function openTunnel<Result>(attempt: Attempt<Result>): Promise<Result> {
  const key = attempt.connector.identity(attempt.turn);
  const route = routes.get(key) ?? new Route(() => routes.get(key) === route && routes.delete(key));
  routes.set(key, route);
  return route.open(attempt);
}

function orAborted<Result>(promise: Promise<Result>, signal: AbortSignal, where: string): Promise<Result> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(new CulvertError(agentErrors.RELAY_LOST, `${where}: no answer in time`));
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    void promise.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** The way to one relay with one set of credentials. It opens a bounded number of tunnels at a time. */
class Route {
  readonly #forget: () => void;
  readonly #queue = new Set<() => void>();
  #line: Line | undefined;
  /** The dial that the others wait for. It rejects with a failure that each of them would have met too. */
  #scout: Promise<unknown> | undefined;
  /** Whether the last dial left nothing to share, so that each tunnel must dial for itself. */
  #apart = false;
  #opening = 0;
  #users = 0;

  constructor(forget: () => void) {
    this.#forget = forget;
  }

  async open<Result>(attempt: Attempt<Result>): Promise<Result> {
    const { connector, turn, waitMs, stop, greet } = attempt;
    const where = connector.where(turn);
    this.#users++;
    try {
      for (;;) {
        const scout = this.#scout;
        if (!this.#shareable()) {
          if (!scout) return await this.#dial(attempt, true);
          await withDeadline(waitMs, stop, (signal) => orAborted(scout, signal, where));
        }
        const leave = await this.#enter(stop, where);
        try {
          const line = this.#shareable();
          if (line)
            return await withDeadline(waitMs, stop, (signal) =>
              greet(line.connection.addChannel(), line, signal),
            );
          if (this.#apart) return await this.#dial(attempt, false);
        } finally {
          leave();
        }
      }
    } finally {
      this.#users--;
      this.#forgetIfUnused();
    }
  }

  #shareable(): Line | undefined {
    const line = this.#line;
    return line?.connection.hasRoom && !line.avoided ? line : undefined;
  }

  /** Waits for a place among the tunnels that are opening. Returns the way to give it up. */
  async #enter(stop: AbortSignal, where: string): Promise<() => void> {
    const leave = (): void => {
      const [next] = this.#queue;
      if (next && this.#queue.delete(next)) next();
      else this.#opening--;
    };
    if (this.#opening < agentLimits.openingTunnels && !stop.aborted) {
      this.#opening++;
      return leave;
    }
    let wake!: () => void;
    const woken = new Promise<void>((resolve) => {
      wake = resolve;
    });
    this.#queue.add(wake);
    try {
      await orAborted(woken, stop, where);
      return leave;
    } catch (error) {
      if (!this.#queue.delete(wake)) leave();
      throw error;
    }
  }

  #dial<Result>(attempt: Attempt<Result>, scouting: boolean): Promise<Result> {
    const { connector, turn, endpoint, waitMs, stop, greet } = attempt;
    const { heartbeatIntervalMs: intervalMs, heartbeatToleranceMs: timeoutMs } = connector.settings;
    const vigilant = intervalMs === undefined && timeoutMs === undefined;
    const keepAlive = { intervalMs, timeoutMs, vigilant };
    const path = tunnelPath + encodeURIComponent(endpoint);
    return withDeadline(waitMs, stop, async (signal) => {
      const dialled = connector.open(
        turn,
        path,
        signal,
        (socket, upgraded, extended, headers) => {
          const shared = extended && headers[sharingHeader] === "1";
          const options = { role: "client", extended, shared, keepAlive } as const;
          const connection = new Tunnel<RelayMessage, AgentMessage>(socket, upgraded, options);
          const line = { socket, connection, where: connector.where(turn), vigilant, avoided: false };
          this.#apart = !shared;
          if (shared) this.#share(line);
          return { greeted: greet(shared ? connection.addChannel() : connection, line, signal) };
        },
        { [sharingHeader]: "1" },
      );
      if (scouting) this.#scoutWith(dialled, stop);
      return (await dialled).greeted;
    });
  }

  #scoutWith(dialled: Promise<unknown>, stop: AbortSignal): void {
    this.#scout = dialled
      .finally(() => {
        this.#scout = undefined;
      })
      .catch((error) => {
        if (stop.aborted) return;
        if (error instanceof CulvertError && isRetryable(error.kind.status)) throw error;
        // The refusal may be for that endpoint alone.
        this.#apart = true;
      });
    this.#scout.catch(() => {});
  }

  #share(line: Line): void {
    this.#line = line;
    line.connection.once("silence", () => {
      line.avoided = true;
    });
    line.connection.once("close", () => this.#forgetIfUnused());
  }

  #forgetIfUnused(): void {
    if (this.#users === 0 && !this.#shareable()) this.#forget();
  }
}
