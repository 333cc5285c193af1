const blockBytes = 16 * 1024;

/**
 * Bytes that wait for a reader. A small view of a large buffer keeps all of that buffer alive, so
 * such views are copied together: the memory held stays within a small multiple of `bytes`.
 */
export class UnreadQueue {
  bytes = 0;
  readonly #chunks: Buffer[] = [];
  #block: Buffer | undefined;
  #blockUsed = 0;

  add(chunk: Buffer): void {
    this.bytes += chunk.length;
    if (chunk.length >= blockBytes / 2) {
      this.#sealBlock();
      this.#chunks.push(chunk.length * 2 >= chunk.buffer.byteLength ? chunk : Buffer.from(chunk));
      return;
    }
    if (this.#blockUsed + chunk.length > blockBytes) this.#sealBlock();
    this.#block ??= Buffer.allocUnsafeSlow(blockBytes);
    this.#blockUsed += chunk.copy(this.#block, this.#blockUsed);
  }

  take(): Buffer | undefined {
    if (this.#chunks.length === 0) this.#sealBlock();
    const chunk = this.#chunks.shift();
    this.bytes -= chunk?.length ?? 0;
    return chunk;
  }

  #sealBlock(): void {
    if (this.#block) this.#chunks.push(this.#block.subarray(0, this.#blockUsed));
    this.#block = undefined;
    this.#blockUsed = 0;
  }
}
