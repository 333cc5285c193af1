import type { ObservedBody } from "../events/observed.ts";
import { piecesIn } from "./body-reader.ts";

/** A body on its way through an observer. */
export interface Tap {
  readonly stream: ReadableStream<Uint8Array>;
  /** Gives the body up: its source is cancelled and its reader gets an error. */
  abandon(): void;
}

interface TapOptions {
  /** The Content-Length, which the new stream keeps. */
  length: number | undefined;
  /** How many of the first bytes to copy into `kept`. */
  keepBytes: number;
  /** Called once, before the stream's reader learns of the end. */
  onEnd(): void;
}

export function declaredLength(headers: Headers): number | undefined {
  const header = headers.get("content-length");
  return header !== null && /^\d{1,15}$/.test(header) ? Number(header) : undefined;
}

/**
 * Passes a body on chunk by chunk, at its reader's pace, and notes what passed in `seen`. A source that
 * fails makes the stream fail. Where the length is known, the runtime moves all but the bytes kept.
 */
export function tap(
  source: ReadableStream<Uint8Array>,
  seen: ObservedBody,
  { length, keepBytes, onEnd }: TapOptions,
): Tap {
  const { readable, writable } =
    length === undefined ? new IdentityTransformStream() : new FixedLengthStream(length);
  const { read, cancel, release } = piecesIn(source);
  const writer = writable.getWriter();
  const stop = new AbortController();
  const end = (cutShort: boolean): void => {
    if (!seen.open) return;
    seen.open = false;
    seen.endedAtMs = Date.now();
    seen.cutShort = cutShort;
    onEnd();
  };
  const fail = (reason: unknown): void => {
    end(true);
    stop.abort(reason);
    cancel(reason);
    writer.abort(reason).catch(() => {});
  };
  const pump = async (): Promise<void> => {
    for (let passed = 0; length === undefined || passed < keepBytes; ) {
      const chunk = await read();
      if (stop.signal.aborted) return;
      if (!chunk) {
        if (length !== undefined && passed < length) throw new Error("the body ended early");
        end(false);
        return writer.close();
      }
      if (passed < keepBytes) seen.kept.push(chunk.slice(0, keepBytes - passed));
      passed += chunk.length;
      if (length === undefined) seen.bytes = passed;
      // A client that has all it was promised may leave before the source says that it is done.
      else if (passed >= length) end(false);
      if (chunk.length > 0) await writer.write(chunk);
    }
    release();
    writer.releaseLock();
    await source.pipeTo(writable, { signal: stop.signal });
    end(false);
  };
  seen.open = true;
  pump().catch(fail);
  return { stream: readable, abandon: () => fail(new Error("the client left")) };
}
