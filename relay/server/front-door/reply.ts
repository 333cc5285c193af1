import type { Pieces, Reply } from "../../../shared/pipeline/exchange.ts";
import { piecesOf } from "../../../shared/pipeline/exchange.ts";
import type { ReplyWriter } from "../proxy/forwarding.ts";
import { FieldList } from "./field-list.ts";

/** A service's body on its way to a module. It holds what one read of the tunnel brought, and no more. */
export class HeldPieces implements Pieces {
  trailers: string[] | undefined;
  readonly #pieces: Buffer[] = [];
  readonly #onCancel: () => void;
  #state: "open" | "ended" | "cut" = "open";
  #wake: (() => void) | undefined;
  #resume: (() => void) | undefined;

  constructor(onCancel: () => void) {
    this.#onCancel = onCancel;
  }

  get cutShort(): boolean {
    return this.#state === "cut";
  }

  push(piece: Buffer): void {
    this.#pieces.push(piece);
    this.#wake?.();
  }

  whenRead(resume: () => void): void {
    this.#resume = resume;
  }

  close(state: "ended" | "cut", trailers?: string[]): void {
    if (this.#state === "open") this.#state = state;
    this.trailers = trailers;
    this.#wake?.();
  }

  async read(): Promise<Uint8Array | undefined> {
    while (this.#pieces.length === 0 && this.#state === "open") {
      await new Promise<void>((wake) => {
        const resume = this.#resume;
        this.#wake = wake;
        this.#resume = undefined;
        resume?.();
      });
    }
    const pieces = this.#pieces.splice(0);
    if (pieces.length > 0) return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
    if (this.#state === "cut") throw new Error("the reply was cut short");
    return undefined;
  }

  cancel(): void {
    this.close("cut");
    this.#onCancel();
  }
}

/** The pipeline's reply, in a relay. */
export class RelayReply implements Reply {
  readonly headers: FieldList;
  /** Undefined while the service's body goes straight to the visitor. */
  body: Uint8Array | Pieces | undefined;
  /** Set once the service's body is diverted to a module. */
  held: HeldPieces | undefined = undefined;
  readonly #stopService: () => void;

  constructor(
    readonly status: number,
    readonly reason: string | undefined,
    fields: string[],
    readonly hasBody: boolean,
    body: Uint8Array | undefined,
    stopService: () => void,
  ) {
    this.headers = new FieldList(fields);
    this.body = body;
    this.#stopService = stopService;
  }

  takeBody(): Pieces {
    if (!this.body) this.body = this.held = new HeldPieces(this.#stopService);
    return this.body instanceof Uint8Array ? piecesOf(this.body) : this.body;
  }

  putBody(body: Uint8Array | Pieces): void {
    this.headers.delete("content-length");
    this.body = body;
  }

  sendHeadTo(out: ReplyWriter): void {
    const { headers, body } = this;
    const given = body instanceof Uint8Array && this.hasBody ? `${body.length}` : undefined;
    // Last, because Node garbles a non-ASCII Content-Disposition that follows it.
    const length = given ?? (headers.list.at(-2) === "Content-Length" ? null : headers.get("content-length"));
    if (length !== null) {
      headers.delete("content-length");
      headers.list.push("Content-Length", length);
    }
    out.sendHead(this.status, this.reason, headers.list);
  }

  /** Sends a body that did not go straight to the visitor, no faster than the visitor reads. */
  async sendBodyTo(out: ReplyWriter): Promise<void> {
    const { body } = this;
    try {
      if (body instanceof Uint8Array) out.sendBody(bufferOf(body), true);
      else if (body) {
        // A live stream's head must not wait for its first bytes.
        setImmediate(() => out.flush());
        for (let piece = await body.read(); piece; piece = await body.read()) {
          if (!out.sendBody(bufferOf(piece), false)) await new Promise<void>((go) => out.whenDrained(go));
        }
      }
      out.sendEnd(this.held?.trailers);
    } catch {
      out.cutShort();
    }
  }
}

function bufferOf({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}
