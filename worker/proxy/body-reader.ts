import type { Pieces } from "../../shared/pipeline/exchange.ts";

const readBytes = 64 * 1024;

/** Reads as much as has arrived. A default reader would cut one of the runtime's streams into small pieces. */
export function piecesIn(source: ReadableStream<Uint8Array>): Pieces & { release(): void } {
  let reader: ReadableStreamBYOBReader | ReadableStreamDefaultReader<Uint8Array>;
  let read: Pieces["read"];
  try {
    const filling = source.getReader({ mode: "byob" });
    let buffer = new ArrayBuffer(4096);
    reader = filling;
    read = async () => {
      const { done, value } = await filling.read(new Uint8Array(buffer));
      if (done) return undefined;
      const filled = value.length === value.buffer.byteLength;
      buffer = filled ? new ArrayBuffer(readBytes) : value.buffer;
      return filled ? value : value.slice();
    };
  } catch {
    const plain = source.getReader();
    reader = plain;
    read = async () => (await plain.read()).value;
  }
  return {
    read,
    cancel: (reason) => void reader.cancel(reason).catch(() => {}),
    release: () => reader.releaseLock(),
  };
}

export function streamOf({ read, cancel }: Pieces): ReadableStream<Uint8Array> {
  return new ReadableStream({
    async pull(controller) {
      const piece = await read();
      if (piece) controller.enqueue(piece);
      else controller.close();
    },
    cancel,
  });
}
