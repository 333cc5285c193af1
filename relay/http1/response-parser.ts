import { relayLimits } from "../../shared/limits/relay.ts";
import {
  addField,
  isEmptyLine,
  isWhiteSpace,
  type ResponseHead,
  readStatusLine,
  sortFields,
} from "./response-head.ts";

export interface ResponseHandler {
  /** A 1xx other than 101. */
  onInterim(head: ResponseHead): void;
  /** After a 101, nothing more is parsed. */
  onHead(head: ResponseHead): void;
  /** A view of the input. With `last`, only `onComplete` follows. */
  onBody(piece: Buffer, last: boolean): void;
  /** `surplus` is the input after the response's end, if there was any. */
  onComplete(trailers: string[] | undefined, surplus: Buffer | undefined): void;
  onMalformed(fault: string): void;
}

type State =
  "idle" | "status" | "header" | "sized" | "unsized" | "chunkSize" | "chunk" | "chunkEnd" | "trailer";

const chunkSizeLine = /^0*[\da-f]{1,12}[\t ]*(?:;.*)?$/i;

/**
 * Reads HTTP/1.x responses (RFC 9112) from bytes split anywhere, and takes the faults in a head that
 * browsers take. Body bytes are never copied.
 */
export class ResponseParser {
  #state: State = "idle";
  #handler!: ResponseHandler;
  #head!: ResponseHead;
  #fields: string[] = [];
  #headOnly = false;
  #partialLine = "";
  #lineBytes = 0;
  #remaining = 0;

  /** Readies it for the response to one request. */
  expect(method: string, handler: ResponseHandler): void {
    this.#handler = handler;
    this.#headOnly = method === "HEAD";
    this.#state = "status";
    this.#lineBytes = 0;
  }

  /** Ignores all further input, the rest of the chunk in hand too. */
  stop(): void {
    this.#state = "idle";
  }

  write(input: Buffer): void {
    let at = 0;
    while (at < input.length && this.#state !== "idle") {
      const inBody = this.#state === "sized" || this.#state === "chunk" || this.#state === "unsized";
      at = inBody ? this.#readBody(input, at) : this.#readLine(input, at);
    }
  }

  /** The connection has ended in good order. Returns whether that completes the response. */
  finish(): boolean {
    if (this.#state !== "unsized") return false;
    this.#complete(undefined, undefined);
    return true;
  }

  #readBody(input: Buffer, at: number): number {
    const end = Math.min(input.length, at + this.#remaining);
    this.#remaining -= end - at;
    const last = this.#remaining === 0 && this.#state === "sized";
    if (this.#remaining === 0 && !last) this.#state = "chunkEnd";
    this.#handler.onBody(end - at === input.length ? input : input.subarray(at, end), last);
    if (last) this.#complete(undefined, rest(input, end));
    return end;
  }

  #readLine(input: Buffer, at: number): number {
    let end = at;
    while (end < input.length && input[end] !== 10) end++;
    this.#lineBytes += end - at + 1;
    if (this.#lineBytes > relayLimits.responseHeaderBytes) {
      this.#reject("its headers are too large");
    } else if (end === input.length) {
      this.#lineBytes--;
      this.#partialLine += input.toString("latin1", at, end);
    } else if (this.#partialLine === "") {
      const textEnd = end > at && input[end - 1] === 13 ? end - 1 : end;
      this.#takeLine(textEnd === at ? "" : input.toString("latin1", at, textEnd), input, end + 1);
    } else {
      const line = this.#partialLine + input.toString("latin1", at, end);
      this.#partialLine = "";
      this.#takeLine(line.endsWith("\r") ? line.slice(0, -1) : line, input, end + 1);
    }
    return end + 1;
  }

  #takeLine(line: string, input: Buffer, next: number): void {
    if (this.#state === "status") this.#takeStatus(line);
    else if (this.#state === "chunkSize") this.#takeChunkSize(line);
    else if (this.#state === "chunkEnd") {
      if (line === "") this.#state = "chunkSize";
      else this.#reject("a chunk is longer than its size");
    } else if (!isEmptyLine(line)) addField(this.#fields, line);
    else if (this.#state === "header") this.#endHead(input, next);
    else this.#complete(validTrailers(this.#fields), rest(input, next));
  }

  #takeStatus(line: string): void {
    const head = readStatusLine(line);
    if (head) {
      this.#head = head;
      this.#fields = [];
      this.#state = "header";
    } else if (!isWhiteSpace(line)) {
      this.#reject("it does not begin with an HTTP/1 status line");
    }
  }

  #takeChunkSize(line: string): void {
    if (!chunkSizeLine.test(line)) {
      this.#reject("a chunk size is malformed");
      return;
    }
    this.#lineBytes = 0;
    this.#remaining = Number.parseInt(line, 16);
    this.#state = this.#remaining > 0 ? "chunk" : "trailer";
    if (this.#remaining === 0) this.#fields = [];
  }

  #endHead(input: Buffer, next: number): void {
    const head = this.#head;
    const framing = sortFields(this.#fields, head);
    const { status } = head;
    if (framing === "unclear") {
      this.#reject("its Content-Length or Transfer-Encoding is unclear");
    } else if (status < 200 && status !== 101) {
      this.#state = "status";
      this.#handler.onInterim(head);
    } else {
      const bodiless = this.#headOnly || status === 101 || status === 204 || status === 304;
      this.#remaining = bodiless ? 0 : Number(head.contentLength ?? Number.POSITIVE_INFINITY);
      this.#state = framing === "chunked" ? "chunkSize" : framing;
      if (!bodiless && framing === "unsized") head.keepAlive = false;
      this.#handler.onHead(head);
      if (this.#remaining === 0) this.#complete(undefined, rest(input, next));
    }
  }

  #complete(trailers: string[] | undefined, surplus: Buffer | undefined): void {
    if (this.#state === "idle") return;
    this.#state = "idle";
    this.#handler.onComplete(trailers, surplus);
  }

  #reject(fault: string): void {
    this.#state = "idle";
    this.#handler.onMalformed(fault);
  }
}

function rest(input: Buffer, at: number): Buffer | undefined {
  return at < input.length ? input.subarray(at) : undefined;
}

function validTrailers(fields: string[]): string[] | undefined {
  return fields.length > 0 ? fields.filter((_, index) => fields[index - (index % 2)] !== "") : undefined;
}
