import { formatDuration } from "../../../shared/duration.ts";
import { agentErrors } from "../../../shared/errors/agent.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { agentLimits } from "../../../shared/limits/agent.ts";
import type { Hello, RelayMessage, SessionCommand } from "../../../shared/tunnel-control.ts";
import { Channel } from "../../tunnel/channel.ts";
import type { TunnelStream } from "../../tunnel/stream.ts";
import { isRetryable, refusalError } from "./refusal.ts";
import { type Attempt, type Carrier, type Line, openTunnel } from "./route.ts";

/** Returns why the agent will not do it, or nothing. What it starts must wait a tick, so that the answer leaves. */
export type CommandHandler = (command: SessionCommand) => string | undefined;

const noUpdate =
  "this agent does not update itself: install a newer culvert-tunnel with the tool that installed it, then start it again";

/** Answers the API's commands. Without `actions`, remote management is off. */
export function commandHandler(actions: { stop(): void; restart(): void } | undefined): CommandHandler {
  return (command) => {
    if (!actions) return "remote management is turned off on this agent";
    if (command === "update") return noUpdate;
    if (command !== "stop" && command !== "restart") return "this agent does not know that command";
    setImmediate(actions[command]);
    return undefined;
  };
}

export interface ConnectionOwner {
  serve(stream: TunnelStream): void;
  command: CommandHandler;
}

/** What a Piko server would ignore without a word. */
function needsCulvert({ policy, remoteAddr, protocol }: Hello): string | undefined {
  if (policy) return "modules";
  if (remoteAddr) return "a public TCP address";
  return protocol === "tls" ? "a TLS endpoint" : undefined;
}

/** One tunnel to one relay, from hello to close. Its WebSocket may carry others too. */
export class RelayConnection {
  /** The node's id, or the URL of a server that gives none. */
  relay: string;
  url: string | undefined;
  /** What the relay granted only in part. */
  warning: CulvertError | undefined;
  /** Rejects if the connection ends before the relay's welcome. */
  readonly welcomed: Promise<void>;
  /** Resolves when another connection should take its place. */
  readonly moved: Promise<void>;
  readonly closed: Promise<CulvertError>;
  readonly #line: Line;
  readonly #tunnel: Carrier;
  readonly #owner: ConnectionOwner;
  #welcome!: () => void;
  #move!: () => void;
  #refusal: CulvertError | undefined;
  #leaving = false;

  /** Rejects with a `CulvertError` whose status says whether to try again. */
  static open(
    attempt: Omit<Attempt<RelayConnection>, "greet">,
    hello: Hello,
    owner: ConnectionOwner,
  ): Promise<RelayConnection> {
    return openTunnel({
      ...attempt,
      greet: (tunnel, line, signal) =>
        new RelayConnection(line, tunnel, hello, owner).#awaitWelcome(hello, signal),
    });
  }

  private constructor(line: Line, tunnel: Carrier, hello: Hello, owner: ConnectionOwner) {
    const { where } = line;
    this.relay = where;
    this.#line = line;
    this.#tunnel = tunnel;
    this.#owner = owner;
    this.moved = new Promise((resolve) => {
      this.#move = resolve;
    });
    this.closed = new Promise((resolve) => {
      tunnel.once("close", (error) => {
        const lost = `${where}: ${error?.message ?? "it closed the tunnel"}`;
        resolve(this.#refusal ?? new CulvertError(agentErrors.RELAY_LOST, lost));
      });
    });
    this.welcomed = new Promise((resolve, reject) => {
      this.#welcome = resolve;
      void this.closed.then(reject);
    });
    tunnel.on("stream", (stream) => this.#accept(stream));
    tunnel.on("control", (message) => this.#control(message, where, hello));
    tunnel.on("goaway", () => this.#move());
    // A move keeps this connection until another is open, so nothing is lost if the relay was only slow.
    if (line.vigilant) tunnel.once("silence", () => this.#move());
    const lacking = needsCulvert(hello);
    if (tunnel.extended) tunnel.sendControl(hello);
    else if (!lacking) this.#welcome();
    else
      this.destroy(
        new CulvertError(
          agentErrors.RELAY_LACKS_FEATURE,
          `${where} is no Culvert relay, and cannot give ${lacking}`,
        ),
      );
  }

  /** False with a Piko server. */
  get extended(): boolean {
    return this.#tunnel.extended;
  }

  get open(): boolean {
    return !this.#tunnel.closed;
  }

  setHealthy(healthy: boolean): void {
    this.#tunnel.sendControl({ type: "health", healthy });
  }

  move(): void {
    this.#move();
  }

  /** Keeps later tunnels, its own successor too, off its WebSocket. */
  avoid(): void {
    this.#line.avoided = true;
  }

  /** Takes no new streams, and closes after the last open one. */
  async leave(): Promise<void> {
    if (this.#leaving || !this.open) return;
    this.#leaving = true;
    // A stream that crosses the GoAway must get its refusal, or the relay cannot know that no service saw it.
    const tunnel = this.#tunnel;
    if (tunnel instanceof Channel) {
      await this.#answer((heard) => tunnel.goAway(heard), 2 * agentLimits.farewellMs);
    } else {
      tunnel.goAway();
      // The first ping may overtake queued frames; the second cannot.
      const ping = (heard: () => void): void => this.#line.socket.once("pong", heard).ping();
      await this.#answer(ping, agentLimits.farewellMs);
      await this.#answer(ping, agentLimits.farewellMs);
    }
    if (this.#tunnel.streamCount > 0) this.#tunnel.once("idle", () => this.#tunnel.close());
    else this.#tunnel.close();
  }

  destroy(reason?: CulvertError): void {
    this.#refusal ??= reason;
    this.#tunnel.destroy();
  }

  async #awaitWelcome(hello: Hello, signal: AbortSignal): Promise<this> {
    const giveUp = (): void =>
      this.destroy(new CulvertError(agentErrors.RELAY_LOST, `${this.relay}: no answer in time`));
    if (signal.aborted) giveUp();
    signal.addEventListener("abort", giveUp);
    try {
      await this.welcomed;
    } catch (error) {
      if (isRetryable((error as CulvertError).kind.status)) this.avoid();
      throw error;
    } finally {
      signal.removeEventListener("abort", giveUp);
    }
    if (!hello.remoteAddr || this.url) return this;
    this.destroy();
    throw new CulvertError(agentErrors.RELAY_LACKS_FEATURE, `${this.relay} gave no public TCP address`);
  }

  #answer(ask: (heard: () => void) => void, waitMs: number): Promise<unknown> {
    if (!this.open) return this.closed;
    const answer = new Promise<void>((resolve) => {
      ask(resolve);
      setTimeout(resolve, waitMs).unref();
    });
    return Promise.race([answer, this.closed]);
  }

  #accept(stream: TunnelStream): void {
    // Whoever takes the stream learns of a failure from its 'close'.
    stream.on("error", () => {});
    // Piko has no half-close: its end of a stream means that the client has gone.
    if (!this.extended) stream.once("end", () => stream.destroy());
    this.#owner.serve(stream);
  }

  #control(message: RelayMessage, where: string, hello: Hello): void {
    if (message.type === "welcome") {
      if (typeof message.url === "string") this.url = message.url;
      if (typeof message.nodeId === "string") this.relay = message.nodeId;
      if (typeof message.timeoutMs === "number" && message.timeoutMs < (hello.timeoutMs ?? 0)) {
        this.warning = new CulvertError(agentErrors.TIMEOUT_CAPPED, formatDuration(message.timeoutMs));
      }
      this.#welcome();
    } else if (message.type === "refused") {
      this.#refusal = refusalError(Number(message.error?.status) || 400, message.error, where);
      this.#tunnel.close();
    } else if (message.type === "move") {
      this.#move();
    } else if (message.type === "command") {
      this.#tunnel.sendControl({
        type: "result",
        id: message.id,
        error: this.#owner.command(message.command),
      });
    }
  }
}
