/** A body's length; `chunked`; or `unsized`, where all that follows belongs to this message. */
export type Framing = number | "chunked" | "unsized";

export interface MessageHead {
  /** Only a reply has one. */
  status?: number;
  framing: Framing;
}

/** What differs between requests and replies. A string that it returns is a fault, in plain words. */
export interface Grammar<Head> {
  /** Whether blank lines may come first, and a line may end in a bare LF. */
  readonly lenient: boolean;
  /** Judges an unfinished head by its first line, since another protocol may never send a blank one. */
  checkStart?(line: string): string | undefined;
  readHead(text: string, method: string | undefined): Head | string;
}

/** Texts are in Latin-1, and buffers are views of the input. */
export interface MessageHandler<Head> {
  /** For a reply: the method of the request that it answers. */
  readonly method?: string;
  /** A 1xx other than 101. */
  onInterim?(head: Head): void;
  /** `text` is the head as it came, with its blank line. */
  onHead(head: Head, text: string): void;
  /** With `last`, only `onComplete` follows. After a 101 is complete, it gets all further input. */
  onBody?(piece: Buffer, last: boolean): void;
  /** The bytes that are neither head nor content: chunk sizes, trailers, and blank lines before a reply. */
  onFraming?(piece: Buffer): void;
  /** `trailers` are lines. `surplus` is the input after the message, which is read next unless it stops. */
  onComplete?(trailers: string[] | undefined, surplus: Buffer | undefined): void;
  /** The framer has stopped. */
  onMalformed(fault: string): void;
}

type State = "stopped" | "head" | "sized" | "unsized" | "chunkSize" | "chunk" | "chunkEnd" | "trailer";

const chunkSizeLine = /^0*[\da-f]{1,12}[\t ]*(?:;.*)?$/i;

/** Given a head's last four bytes. A program writing in text mode ends its lines in CR CR LF. */
function endsHead(tail: number, lenient: boolean): boolean {
  if (!lenient) return tail === 0x0d0a0d0a;
  return (tail & 0xffffff) === 0x0a0d0a || (tail & 0xffff) === 0x0a0a || tail === 0x0a0d0d0a;
}

/**
 * Finds the parts of HTTP/1.x messages (RFC 9112) in bytes split anywhere. Every byte goes to its handler
 * once, in order, and no body is copied, so messages can be decoded or be passed on as they came.
 */
export class Framer<Head extends MessageHead> {
  readonly #grammar: Grammar<Head>;
  readonly #limitBytes: number;
  #handler!: MessageHandler<Head>;
  #state: State = "stopped";
  /** The part of a head or a line that earlier input held. */
  #text = "";
  /** The last four bytes of a partial head, in which its blank line may have begun. */
  #tail = 0;
  #startChecked = false;
  #textBytes = 0;
  #remaining = 0;
  #trailers: string[] | undefined = undefined;

  /** `limitBytes` bounds a message's heads together, and each run of lines between its chunks. */
  constructor(grammar: Grammar<Head>, limitBytes: number) {
    this.#grammar = grammar;
    this.#limitBytes = limitBytes;
  }

  get withinHead(): boolean {
    return this.#state === "head" && this.#text !== "";
  }

  /** Whether all further input counts as body. */
  get opaque(): boolean {
    return this.#state === "unsized";
  }

  /** Reads messages one after another, from the next byte. */
  start(handler: MessageHandler<Head> = this.#handler): this {
    this.#handler = handler;
    this.#state = "head";
    this.#text = "";
    this.#tail = 0;
    this.#startChecked = false;
    this.#textBytes = 0;
    this.#trailers = undefined;
    return this;
  }

  /** Ignores all further input, the rest of the chunk in hand too. */
  stop(): void {
    this.#state = "stopped";
  }

  /** Takes all further input for body, as after a switch of protocols. */
  passAll(): void {
    this.#state = "unsized";
    this.#remaining = Number.POSITIVE_INFINITY;
  }

  write(input: Buffer): void {
    for (let at = 0; at < input.length && this.#state !== "stopped"; ) {
      const state = this.#state;
      if (state === "head") at = this.#readHead(input, at);
      else if (state === "sized" || state === "chunk" || state === "unsized") at = this.#readBody(input, at);
      else at = this.#readLine(input, at);
    }
  }

  /** The connection has ended in good order. Returns whether that completes a message. */
  finish(): boolean {
    if (!this.opaque) return false;
    this.stop();
    this.#handler.onComplete?.(undefined, undefined);
    return true;
  }

  #readHead(input: Buffer, at: number): number {
    const { lenient } = this.#grammar;
    let end = at;
    if (lenient && this.#text === "") while (end < input.length && (input[end] as number) <= 32) end++;
    if (end > at) {
      if (this.#fits(end - at)) this.#handler.onFraming?.(input.subarray(at, end));
      return end;
    }
    let tail = this.#tail;
    let whole = false;
    while (end < input.length && !whole) {
      const byte = input[end++] as number;
      tail = (tail << 8) | byte;
      whole = byte === 10 && endsHead(tail, lenient);
    }
    if (!this.#fits(end - at)) return end;
    const part = input.toString("latin1", at, end);
    const text = this.#text + part;
    this.#text = whole ? "" : text;
    this.#tail = whole ? 0 : tail;
    if (whole) this.#takeHead(text, input, end);
    else if (!this.#startChecked && part.includes("\n")) {
      this.#startChecked = true;
      const fault = this.#grammar.checkStart?.(text.slice(0, text.indexOf("\n")));
      if (fault) this.#reject(fault);
    }
    return end;
  }

  #takeHead(text: string, input: Buffer, next: number): void {
    const head = this.#grammar.readHead(text, this.#handler.method);
    this.#startChecked = false;
    if (typeof head === "string") {
      this.#reject(head);
      return;
    }
    const { status = 200, framing } = head;
    if (status < 200 && status !== 101) {
      this.#handler.onInterim?.(head);
      return;
    }
    this.#remaining = typeof framing === "number" ? framing : Number.POSITIVE_INFINITY;
    this.#state = typeof framing === "number" ? "sized" : framing === "chunked" ? "chunkSize" : "unsized";
    this.#handler.onHead(head, text);
    if (framing === 0) this.#complete(input, next, status === 101);
  }

  #readBody(input: Buffer, at: number): number {
    const end = Math.min(input.length, at + this.#remaining);
    this.#remaining -= end - at;
    const last = this.#remaining === 0 && this.#state === "sized";
    if (this.#remaining === 0 && !last) this.#state = "chunkEnd";
    this.#handler.onBody?.(end - at === input.length ? input : input.subarray(at, end), last);
    if (last) this.#complete(input, end);
    return end;
  }

  #readLine(input: Buffer, at: number): number {
    let end = at;
    while (end < input.length && input[end] !== 10) end++;
    const next = Math.min(end + 1, input.length);
    if (!this.#fits(next - at)) return next;
    this.#handler.onFraming?.(input.subarray(at, next));
    if (this.#text === "" && end < next && end > at && input[end - 1] === 13) {
      this.#takeLine(end - 1 === at ? "" : input.toString("latin1", at, end - 1), input, next);
      return next;
    }
    const text = this.#text + input.toString("latin1", at, end);
    this.#text = end === next ? text : "";
    if (end === next) return next;
    if (text.endsWith("\r")) this.#takeLine(text.slice(0, -1), input, next);
    else if (this.#grammar.lenient) this.#takeLine(text, input, next);
    else this.#reject("a line ends in a bare LF");
    return next;
  }

  #takeLine(line: string, input: Buffer, next: number): void {
    if (this.#state === "chunkSize") this.#takeChunkSize(line);
    else if (this.#state === "chunkEnd") {
      if (line === "") this.#state = "chunkSize";
      else this.#reject("a chunk is longer than its size");
    } else if (line === "" || (line === "\r" && this.#grammar.lenient)) this.#complete(input, next);
    else {
      this.#trailers ??= [];
      this.#trailers.push(line);
    }
  }

  #takeChunkSize(line: string): void {
    if (!chunkSizeLine.test(line)) {
      this.#reject("a chunk size is malformed");
      return;
    }
    this.#textBytes = 0;
    this.#remaining = Number.parseInt(line, 16);
    this.#state = this.#remaining > 0 ? "chunk" : "trailer";
  }

  #complete(input: Buffer, next: number, switched = false): void {
    if (this.#state === "stopped") return;
    const trailers = this.#trailers;
    this.start();
    if (switched) this.passAll();
    this.#handler.onComplete?.(trailers, next < input.length ? input.subarray(next) : undefined);
  }

  #fits(bytes: number): boolean {
    this.#textBytes += bytes;
    if (this.#textBytes <= this.#limitBytes) return true;
    this.#reject("its headers are too large");
    return false;
  }

  #reject(fault: string): void {
    this.stop();
    this.#handler.onMalformed(fault);
  }
}
