import type { Duplex } from "node:stream";
import { tcpPath } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import type { Failure } from "../../../shared/retry.ts";
import type { ClientAddress } from "../core/upstream.ts";
import { type Call, portCall } from "./call.ts";
import type { Connection } from "./connection.ts";
import { upgradeLines } from "./headers.ts";
import { LocalTarget } from "./local-target.ts";
import type { PeerTarget } from "./peer-target.ts";
import type { Router } from "./router.ts";
import { Search } from "./search.ts";
import type { Seeker, Target } from "./target.ts";

/** Between relays, a raw stream is a whole TCP connection, so half-close and backpressure need no framing. */
export const rawProtocol = "culvert-raw";

/** A call for a raw stream that one of this relay's own ports makes. */
export function rawCall(endpoint: string, client: ClientAddress, policyId: string): Call {
  return {
    ...portCall("GET", tcpPath + encodeURIComponent(endpoint), client),
    endpoint,
    policyId,
    raw: true,
  };
}

/** Opens a raw stream to an endpoint. No byte is sent before it is open, so every failure allows another try. */
export class RawDial implements Seeker {
  /** Rejects with a `CulvertError`. */
  readonly stream: Promise<Duplex>;
  readonly #call: Call;
  readonly #search: Search;
  readonly #authorization: string | undefined;
  #settle: { resolve(stream: Duplex): void; reject(error: CulvertError): void } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #connection: Connection | undefined;

  /** `authorization` is for a relay that must check the client itself, in a cluster with no secret. */
  constructor(router: Router, call: Call, authorization?: string) {
    this.#call = call;
    this.#search = new Search(router, call);
    this.#authorization = authorization;
    this.stream = new Promise((resolve, reject) => {
      this.#settle = { resolve, reject };
    });
    this.#search.next(this);
  }

  onReplyClosed(): void {
    if (this.#settle) this.giveUp(new CulvertError(routingErrors.UPSTREAM_UNREACHABLE, "the client left"));
  }

  attempt(target: Target): void {
    const timeoutMs = this.#search.timeoutMs(target);
    if (timeoutMs > 0) {
      this.#timer = setTimeout(
        () => this.giveUp(new CulvertError(routingErrors.UPSTREAM_TIMEOUT)),
        timeoutMs,
      );
    }
    const failed = (cause: unknown): void => this.#failed(target, target.failure("no", cause));
    if (target instanceof LocalTarget) {
      target.open(this.#call).then((stream) => this.#opened(stream), failed);
    } else {
      const peer = target as PeerTarget;
      peer.connect().then((connection) => this.#askPeer(peer, connection), failed);
    }
  }

  giveUp(error: CulvertError): void {
    clearTimeout(this.#timer);
    this.#search.stop();
    this.#connection?.destroy();
    this.#settle?.reject(error);
    this.#settle = undefined;
  }

  #askPeer(peer: PeerTarget, connection: Connection): void {
    if (!this.#settle) {
      connection.destroy();
      return;
    }
    this.#connection = connection;
    const broken = (): void => this.#failed(peer, peer.failure("no"));
    connection.send(peer.head(this.#call, upgradeLines(rawProtocol), this.#authorization), {
      onHead: (head) => {
        if (head.status !== 101) this.#failed(peer, peer.refusal(head) ?? peer.failure("no"));
      },
      onComplete: (_trailers, surplus) => this.#opened(connection.detach(surplus)),
      onBroken: broken,
      onMalformed: broken,
    });
  }

  #opened(stream: Duplex): void {
    clearTimeout(this.#timer);
    if (this.#settle) this.#settle.resolve(stream);
    else stream.destroy();
    this.#settle = undefined;
  }

  #failed(target: Target, failure: Failure): void {
    clearTimeout(this.#timer);
    this.#connection?.destroy();
    if (this.#settle) this.#search.next(this, { target, failure });
  }
}
