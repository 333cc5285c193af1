import { type ClientHttp2Session, type ClientHttp2Stream, connect } from "node:http2";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { resetsBeforeRetiring } from "../../http2/streams.ts";
import type { Dial } from "./dial.ts";

interface Load {
  streams: number;
  resets: number;
  /** The service's own limit. */
  mostStreams: number;
  idleTimer: NodeJS.Timeout;
}

/** Keeps the memory that Node allows one connection in proportion, whatever a service offers. */
const mostStreams = 250;
const notHttp2 = "it does not speak HTTP/2; leave out --upstream-protocol, or check http:// against https://";

/** The HTTP/2 connections to one service. Requests share them, and one more is opened when all are full. */
export class Sessions {
  readonly #dial: Dial;
  readonly #timeoutMs: number;
  readonly #open = new Map<ClientHttp2Session, Load>();
  #opening: Promise<void> | undefined;

  constructor(dial: Dial, timeoutMs: number) {
    this.#dial = dial;
    this.#timeoutMs = timeoutMs;
  }

  /** Calls `begin` with a connection that has room for one more stream. Rejects if none can be opened. */
  async use(begin: (session: ClientHttp2Session) => ClientHttp2Stream | undefined): Promise<void> {
    for (;;) {
      for (const [session, load] of this.#open) {
        if (session.closed || session.destroyed || load.streams >= load.mostStreams) continue;
        const stream = begin(session);
        if (stream) load.streams++;
        stream?.once("close", () => {
          if (--load.streams === 0) load.idleTimer.refresh();
          if (stream.rstCode && ++load.resets === resetsBeforeRetiring) session.close();
        });
        return;
      }
      this.#opening ??= this.#connect().finally(() => {
        this.#opening = undefined;
      });
      await this.#opening;
    }
  }

  async #connect(): Promise<void> {
    const socket = await this.#dial();
    const session = connect("http://service", {
      createConnection: () => socket,
      settings: { enablePush: false, initialWindowSize: agentLimits.http2WindowBytes },
      maxHeaderListPairs: 2 ** 16,
      maxSendHeaderBlockLength: agentLimits.headBytes,
      maxSessionMemory: mostStreams,
    });
    // Node does not close a connection that the service has ended, if it may stay half open.
    socket.allowHalfOpen = false;
    session.on("error", () => {}).unref();
    const closeIfIdle = (): void => void (load.streams === 0 && session.close());
    const idleTimer = setTimeout(closeIfIdle, agentLimits.http2IdleMs).unref();
    const load: Load = { streams: 0, resets: 0, mostStreams: 0, idleTimer };
    session.on("remoteSettings", ({ maxConcurrentStreams = mostStreams }) => {
      load.mostStreams = Math.max(1, Math.min(maxConcurrentStreams, mostStreams));
    });
    await new Promise<void>((resolve, reject) => {
      const timer = setTimeout(() => socket.destroy(), this.#timeoutMs);
      const fail = (): void => {
        clearTimeout(timer);
        clearTimeout(idleTimer);
        this.#open.delete(session);
        reject(new Error(notHttp2));
      };
      session.once("error", fail).once("close", fail);
      session.once("remoteSettings", () => {
        clearTimeout(timer);
        // Once what came with its settings has been read.
        setImmediate(resolve);
      });
    });
    if (session.closed || session.destroyed) throw new Error("it turns new connections away");
    session.setLocalWindowSize(8 * agentLimits.http2WindowBytes);
    this.#open.set(session, load);
  }
}
