import { type Encoding, encodeWhole, FlushingEncoder } from "../../encoder.ts";
import type { Pieces } from "../../pipeline/exchange.ts";

/**
 * Compresses each piece as it arrives, and reads no faster than the client does. If `body` fails, so
 * does the result, with no trailer that would make it look whole.
 */
export function compressStream(
  body: Pieces,
  length: number | undefined,
  encoding: Encoding,
  onEnd: (bytesSaved: number) => void,
): Pieces {
  let encoder: FlushingEncoder | undefined;
  let saved = 0;
  let ended = false;

  async function next(): Promise<Uint8Array> {
    let input = await body.read();
    while (input?.length === 0) input = await body.read();
    saved += input?.length ?? 0;
    if (!encoder && input && input.length === length) {
      // Reading to the end lets the connection to the relay be used again.
      await body.read();
      ended = true;
      return encodeWhole[encoding](input);
    }
    encoder ??= new FlushingEncoder(encoding);
    ended = !input;
    return encoder.encode(input);
  }

  function cancel(reason: unknown): void {
    encoder?.destroy();
    body.cancel(reason);
  }

  async function read(): Promise<Uint8Array | undefined> {
    if (ended) return undefined;
    try {
      const output = await next();
      saved -= output.length;
      if (ended) onEnd(saved);
      return output;
    } catch (error) {
      cancel(error);
      throw error;
    }
  }

  return { read, cancel };
}
