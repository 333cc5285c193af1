import { Buffer } from "node:buffer";
import type { Transform } from "node:stream";
import zlib, { constants } from "node:zlib";

// Node's zlib, which workerd has too, under types of no runtime.

export type Encoding = "br" | "gzip" | "deflate";

const level = 5;
const params = { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: 18 };

/** For a body that is all in hand: much cheaper than setting up a stream. */
export const encodeWhole: Record<Encoding, (body: Uint8Array) => Uint8Array> = {
  gzip: (body) => zlib.gzipSync(body, { level }),
  deflate: (body) => zlib.deflateSync(body, { level }),
  br: (body) => zlib.brotliCompressSync(body, { params }),
};

// CompressionStream cannot flush, so it would hold back a live stream.
const streams: Record<Encoding, () => Transform> = {
  gzip: () => zlib.createGzip({ level, flush: constants.Z_SYNC_FLUSH }),
  deflate: () => zlib.createDeflate({ level, flush: constants.Z_SYNC_FLUSH }),
  br: () => zlib.createBrotliCompress({ params, flush: constants.BROTLI_OPERATION_FLUSH }),
};

/** Compresses piece by piece, so that the client can decode all that it has been sent. */
export class FlushingEncoder {
  readonly #stream: Transform;
  readonly #output: Buffer[] = [];
  #fail: ((error: unknown) => void) | undefined;

  constructor(encoding: Encoding) {
    this.#stream = streams[encoding]()
      .on("data", (chunk: Buffer) => this.#output.push(chunk))
      .on("error", (error) => this.#fail?.(error));
  }

  /** One call at a time. Undefined ends the stream and gives its trailer. */
  async encode(input: Uint8Array | undefined): Promise<Uint8Array> {
    await new Promise((resolve, reject) => {
      this.#fail = reject;
      if (input) this.#stream.write(input, (error) => (error ? reject(error) : resolve(undefined)));
      else this.#stream.once("end", resolve).end();
    });
    // Until the stream starts to flow, its output waits in its own buffer; reading emits it.
    while (this.#stream.read() !== null);
    return Buffer.concat(this.#output.splice(0));
  }

  destroy(): void {
    this.#stream.destroy();
  }
}
