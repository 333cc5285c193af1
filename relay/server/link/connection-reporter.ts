import { newId } from "../../../shared/id.ts";
import { eventLimits } from "../../../shared/limits/events.ts";
import type {
  ConnectionBatch,
  ConnectionInterest,
  ConnectionReport,
} from "../../../shared/link/closed-connection.ts";
import type { ClosedConnection } from "../core/context.ts";

const retryMs = 1000;

export interface ReporterPorts {
  send(batch: ConnectionBatch): Promise<ConnectionInterest>;
  /** Told, with each of the edge's answers, whether anyone subscribes. */
  onInterest(wanted: boolean): void;
  onDrop(): void;
  onError(error: unknown): void;
}

/** Holds closed connections until the edge has queued them, and sends them in batches, one call at a time. */
export class ConnectionReporter {
  readonly #ports: ReporterPorts;
  readonly #held: ConnectionReport[] = [];
  #lost = 0;
  #asking = false;
  #closed = false;
  #timer: NodeJS.Timeout | undefined;
  #sending: Promise<void> | undefined;

  constructor(ports: ReporterPorts) {
    this.#ports = ports;
  }

  add(connection: ClosedConnection): void {
    if (this.#held.length >= eventLimits.relayConnections) {
      this.#lost++;
      this.#ports.onDrop();
      return;
    }
    const { endpoint, client, server, serverName, startedAtMs, bytesIn, bytesOut, ipPolicyDecision } =
      connection;
    this.#held.push({
      id: newId(),
      endpoint,
      clientIp: client.ip.slice(0, 255),
      serverIp: server.ip,
      serverPort: server.port,
      serverName: serverName?.slice(0, 255),
      startedAtMs: Math.round(startedAtMs),
      endedAtMs: Date.now(),
      bytesIn,
      bytesOut,
      ipPolicyDecision: ipPolicyDecision === "deny" ? "block" : ipPolicyDecision,
    });
    this.#schedule(eventLimits.batchMs);
  }

  /** Asks the edge whether anyone subscribes. */
  ask(): void {
    this.#asking = true;
    this.#schedule(0);
  }

  /** Makes one last attempt to hand over what is held. */
  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#sending;
    this.#asking = false;
    await this.#send();
  }

  get #due(): boolean {
    return this.#asking || this.#held.length > 0 || this.#lost > 0;
  }

  #schedule(delayMs: number): void {
    if (this.#timer || this.#closed) return;
    this.#timer = setTimeout(() => {
      this.#sending = this.#send().then((sent) => {
        this.#timer = undefined;
        if (this.#due) this.#schedule(sent ? eventLimits.batchMs : retryMs);
      });
    }, delayMs).unref();
  }

  /** False if the edge did not answer. */
  async #send(): Promise<boolean> {
    if (!this.#due) return true;
    try {
      do {
        this.#asking = false;
        const batch = { connections: this.#held.slice(0, eventLimits.reportConnections), lost: this.#lost };
        const { wanted } = await this.#ports.send(batch);
        this.#held.splice(0, batch.connections.length);
        this.#lost -= batch.lost;
        this.#ports.onInterest(wanted);
      } while (this.#held.length >= (this.#closed ? 1 : eventLimits.reportConnections));
      return true;
    } catch (error) {
      this.#asking = true;
      this.#ports.onError(error);
      return false;
    }
  }
}
