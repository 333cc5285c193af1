import type { Duplex } from "node:stream";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { Framer, type MessageHandler } from "../../http1/framer.ts";
import { type ResponseHead, replies } from "../../http1/response-head.ts";
import { reset } from "../../tunnel/splice.ts";
import type { EarlyStream } from "../core/upstream.ts";

/** The request that has a connection for now. */
export interface ConnectionUser extends MessageHandler<ResponseHead> {
  /** Whether it may go elsewhere while this copy could still reach a service. */
  readonly movable?: boolean;
  /** All that has arrived so far is parsed, and the response is not yet complete. */
  onCaughtUp?(): void;
  /** The connection ended before the response did. */
  onBroken(): void;
}

type OnClosed = (connection: Connection, byPeer: boolean) => void;

const closeWaitMs = 1000;

/** One stream to a service, a relay or the edge, which carries HTTP requests one after another. */
export class Connection {
  readonly stream: Duplex;
  readonly early: EarlyStream | undefined;
  /** Requests begun on it. */
  uses = 0;
  /** Whether a final response is under way. Its user sets this. */
  responding = false;
  idleSinceMs = 0;
  idleUntilMs = 0;
  readonly #framer = new Framer(replies, relayLimits.responseHeaderBytes);
  #user: ConnectionUser | undefined = undefined;
  #onClosed: OnClosed | undefined;

  constructor(stream: Duplex, early: EarlyStream | undefined, onClosed: OnClosed) {
    this.stream = stream;
    this.early = early;
    this.#onClosed = onClosed;
    // `close` follows an error.
    stream.on("data", this.#receive).on("end", this.#ended).on("close", this.broke).on("error", ignore);
  }

  get open(): boolean {
    return this.#onClosed !== undefined && this.stream.writable;
  }

  /** The request that waits for the head of its response. */
  get waiter(): ConnectionUser | undefined {
    return this.responding ? undefined : this.#user;
  }

  send(head: string, user: ConnectionUser): void {
    this.uses++;
    this.#user = user;
    this.#framer.start(user);
    this.stream.write(Buffer.from(head, "latin1"));
  }

  /** The response is over. From now on, any byte is a fault. */
  finish(): void {
    this.responding = false;
    this.#user = undefined;
    this.#framer.stop();
  }

  /** Gives up the stream after a 101, paused, with `surplus` still to be read. */
  detach(surplus: Buffer | undefined): Duplex {
    this.#forget(false);
    const stream = this.stream
      .pause()
      .off("data", this.#receive)
      .off("end", this.#ended)
      .off("close", this.broke);
    if (surplus) stream.unshift(surplus);
    return stream;
  }

  /** Ends it as a client that has finished would. */
  close(): void {
    this.#forget(false);
    if (this.stream.destroyed) return;
    const timer = setTimeout(() => this.stream.destroy(), closeWaitMs).unref();
    this.stream.once("close", () => clearTimeout(timer)).end();
    this.stream.resume();
  }

  /** Resets it, which cancels the request at the service. workerd overlooks a mere close. */
  destroy(): void {
    this.#forget(false);
    reset(this.stream);
  }

  readonly broke = (): void => {
    const user = this.#user;
    if (!this.#onClosed) return;
    this.#forget(true);
    this.stream.destroy();
    user?.onBroken();
  };

  readonly #receive = (chunk: Buffer): void => {
    if (!this.#user) {
      this.broke();
      return;
    }
    this.#framer.write(chunk);
    this.#user?.onCaughtUp?.();
  };

  readonly #ended = (): void => {
    if (this.#framer.finish()) return;
    if (this.#user) {
      this.broke();
    } else if (this.#onClosed) {
      this.#forget(true);
      this.close();
    }
  };

  #forget(byPeer: boolean): void {
    const onClosed = this.#onClosed;
    this.#onClosed = undefined;
    this.#user = undefined;
    this.#framer.stop();
    onClosed?.(this, byPeer);
  }
}

function ignore(): void {}
