import { agentLimits } from "../../shared/limits/agent.ts";
import { cleanHead } from "./response-head.ts";

/** A body's length; `chunked`; or `opaque`, where all that follows belongs to this message. */
export type Framing = number | "chunked" | "opaque";

export interface MessageHandler {
  /** A whole head in Latin-1, with its blank line. A sloppy reply's is mended, as a relay would mend it. */
  head(text: string): Framing;
  /** Every byte that is in no head, chunk framing included. */
  body(chunk: Buffer, start: number, end: number): void;
  end(): void;
}

const framingHeaders = /\r\n(content-length|transfer-encoding):([^\r]*)/gi;

/** The framing that a head declares, if any. Throws where it is not clear. */
export function declaredFraming(head: string): Framing | undefined {
  let length: number | undefined;
  let coding: string | undefined;
  framingHeaders.lastIndex = 0;
  for (let match = framingHeaders.exec(head); match; match = framingHeaders.exec(head)) {
    const value = (match[2] as string).trim();
    if (match[1]?.length !== "content-length".length) coding = value;
    else if (/^\d{1,15}$/.test(value) && (length ?? Number(value)) === Number(value)) length = Number(value);
    else throw new Error("invalid Content-Length");
  }
  if (coding === undefined) return length;
  return /(^|,)\s*chunked$/i.test(coding) ? "chunked" : "opaque";
}

/** Given a head's last four bytes. Only a reply's lines may end in a bare LF, or in CR CR LF. */
function endsHead(tail: number, reply: boolean): boolean {
  if (!reply) return tail === 0x0d0a0d0a;
  return (tail & 0xffffff) === 0x0a0d0a || (tail & 0xffff) === 0x0a0a || tail === 0x0a0d0d0a;
}

/**
 * Finds where HTTP/1.1 messages begin and end, in bytes split anywhere. Unlike Node's parser it decodes
 * nothing, so the bytes can be passed on as they came. `push` throws if they are not HTTP.
 */
export class MessageScanner {
  readonly #handler: MessageHandler;
  readonly #replies: boolean;
  #state: "head" | "body" | "size" | "chunk" | "chunkEnd" | "trailer" | "opaque" = "head";
  /** The part of a head or a line that earlier chunks held. */
  #text = "";
  /** The last four bytes of a partial head, in which its blank line may have begun. */
  #tail = 0;
  #remaining = 0;

  constructor(handler: MessageHandler, messages: "requests" | "replies" = "requests") {
    this.#replies = messages === "replies";
    this.#handler = handler;
  }

  get withinHead(): boolean {
    return this.#state === "head" && this.#text !== "";
  }

  get opaque(): boolean {
    return this.#state === "opaque";
  }

  /** Stops looking for messages, or starts again at a head. */
  setOpaque(opaque: boolean): void {
    this.#state = opaque ? "opaque" : "head";
    this.#text = "";
    this.#tail = 0;
  }

  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; ) {
      if (this.#state === "head") at = this.#readHead(chunk, at);
      else if (this.#state === "size" || this.#state === "chunkEnd" || this.#state === "trailer")
        at = this.#readLine(chunk, at);
      else at = this.#readBody(chunk, at);
    }
  }

  #readHead(chunk: Buffer, at: number): number {
    let end = at;
    if (this.#replies && this.#text === "") {
      while (end < chunk.length && (chunk[end] as number) <= 32) end++;
      if (end > at) {
        this.#handler.body(chunk, at, end);
        return end;
      }
    }
    let tail = this.#tail;
    let whole = false;
    while (end < chunk.length && !whole) {
      const byte = chunk[end++] as number;
      tail = (tail << 8) | byte;
      whole = byte === 10 && endsHead(tail, this.#replies);
    }
    const part = chunk.toString("latin1", at, end);
    this.#tail = whole ? 0 : tail;
    if (!whole) {
      this.#keep(part);
      return end;
    }
    const head = this.#text + part;
    this.#text = "";
    const framing = this.#handler.head(this.#replies ? (cleanHead(head) ?? head) : head);
    if (framing === 0) this.#finish();
    else if (typeof framing === "number") this.#expect("body", framing);
    else this.#state = framing === "chunked" ? "size" : "opaque";
    return end;
  }

  #readBody(chunk: Buffer, at: number): number {
    const end = this.#state === "opaque" ? chunk.length : Math.min(chunk.length, at + this.#remaining);
    this.#handler.body(chunk, at, end);
    if (this.#state === "opaque") return end;
    this.#remaining -= end - at;
    if (this.#remaining > 0) return end;
    if (this.#state === "chunk") this.#state = "chunkEnd";
    else this.#finish();
    return end;
  }

  #readLine(chunk: Buffer, at: number): number {
    const end = chunk.indexOf(10, at) + 1 || chunk.length;
    this.#handler.body(chunk, at, end);
    this.#keep(chunk.toString("latin1", at, end));
    if (chunk[end - 1] !== 10) return end;
    const line = this.#text;
    this.#text = "";
    const empty = line === "\r\n" || (this.#replies && (line === "\n" || line === "\r\r\n"));
    if (this.#state === "trailer") {
      if (empty) this.#finish();
      return end;
    }
    if (this.#state === "chunkEnd") {
      if (!empty) throw new Error("invalid chunk size");
      this.#state = "size";
      return end;
    }
    const size = /^[\da-f]+(?=[\s;])/i.test(line) ? Number.parseInt(line, 16) : Number.NaN;
    if (!Number.isSafeInteger(size)) throw new Error("invalid chunk size");
    if (size === 0) this.#state = "trailer";
    else this.#expect("chunk", size);
    return end;
  }

  #keep(part: string): void {
    this.#text += part;
    if (this.#text.length > agentLimits.headBytes) throw new Error("head too large");
  }

  #expect(state: "body" | "chunk", bytes: number): void {
    this.#state = state;
    this.#remaining = bytes;
  }

  #finish(): void {
    this.#state = "head";
    this.#handler.end();
  }
}
