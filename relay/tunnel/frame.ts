import { FLAGS, GO_AWAY_ERRORS, initialStreamWindow, TYPES, VERSION } from "yamux-js/lib/constants.js";
import { Header } from "yamux-js/lib/header.js";
import { CulvertError } from "../../shared/errors/error.ts";
import { tunnelErrors } from "../../shared/errors/tunnel.ts";
import { tunnelLimits } from "../../shared/limits/tunnel.ts";

export { FLAGS, GO_AWAY_ERRORS, Header, initialStreamWindow, TYPES };

export const headerBytes = Header.LENGTH;

/** Writes in place, where `Header.encode` would allocate for each frame. Returns the offset after it. */
export function writeHeader(target: Buffer, offset: number, header: Header): number {
  target[offset] = header.version;
  target[offset + 1] = header.type;
  target.writeUInt16BE(header.flags, offset + 2);
  target.writeUInt32BE(header.streamID, offset + 4);
  return target.writeUInt32BE(header.length, offset + 8);
}

export function frameHeader(type: TYPES, flags: number, streamId: number, length: number): Header {
  return new Header(VERSION, type, flags, streamId, length);
}

export function malformed(detail: string): CulvertError {
  return new CulvertError(tunnelErrors.MALFORMED_FRAME, detail);
}

export interface FrameHandler {
  frameStarted(header: Header): void;
  /** A piece of a data frame's body, as a view of the input. */
  frameData(header: Header, piece: Buffer): void;
  frameEnded(header: Header): void;
  frameRejected(error: CulvertError): void;
}

/** Cuts bytes, split anywhere, into frames. It never holds more than part of one header. */
export class FrameParser {
  readonly #handler: FrameHandler;
  #partial: Buffer | undefined;
  #current: Header | undefined;
  #remaining = 0;
  #stopped = false;

  constructor(handler: FrameHandler) {
    this.#handler = handler;
  }

  /** Ignores all further input, the rest of the chunk in hand too. */
  stop(): void {
    this.#stopped = true;
  }

  write(chunk: Buffer): void {
    let offset = 0;
    while (offset < chunk.length && !this.#stopped) {
      offset = this.#current ? this.#readBody(this.#current, chunk, offset) : this.#readHeader(chunk, offset);
      if (this.#current && this.#remaining === 0 && !this.#stopped) {
        const header = this.#current;
        this.#current = undefined;
        this.#handler.frameEnded(header);
      }
    }
  }

  #readHeader(chunk: Buffer, offset: number): number {
    const end = Math.min(chunk.length, offset + headerBytes - (this.#partial?.length ?? 0));
    let bytes = chunk.subarray(offset, end);
    if (bytes.length < headerBytes) {
      bytes = Buffer.concat(this.#partial ? [this.#partial, bytes] : [bytes]);
      this.#partial = bytes.length < headerBytes ? bytes : undefined;
      if (this.#partial) return end;
    }
    const header = Header.parse(bytes);
    const fault = findFault(header);
    if (fault) {
      this.stop();
      this.#handler.frameRejected(malformed(fault));
      return end;
    }
    this.#current = header;
    this.#remaining = header.type === TYPES.Data ? header.length : 0;
    this.#handler.frameStarted(header);
    return end;
  }

  #readBody(header: Header, chunk: Buffer, offset: number): number {
    const end = Math.min(chunk.length, offset + this.#remaining);
    this.#remaining -= end - offset;
    this.#handler.frameData(header, end - offset === chunk.length ? chunk : chunk.subarray(offset, end));
    return end;
  }
}

function findFault({ version, type, streamID, length }: Header): string | undefined {
  if (version !== VERSION) return `unknown version ${version}`;
  if (type > TYPES.GoAway) return `unknown frame type ${type}`;
  if (type <= TYPES.WindowUpdate && streamID === 0) return "stream frame with id 0";
  if (type === TYPES.Data && length > tunnelLimits.streamWindowBytes) return `data frame of ${length} bytes`;
  return undefined;
}
