import { type Header, headerBytes, writeHeader } from "./frame.ts";
import { Streak } from "./streak.ts";

/** What one stream may send before the next has its turn. */
const turnBytes = 64 * 1024;
const streakTurnBytes = 512 * 1024;
/** A write takes no more turns once it holds this much, since whatever comes next waits behind it. */
const batchBytes = 256 * 1024;
/** Below this, copying a chunk next to its header is cheaper than sending it by itself. */
const copyBelowBytes = 8 * 1024;

/** An ordered, reliable way to the peer. Its owner passes what arrives to `Session.receive`. */
export interface Transport {
  /**
   * Writes the chunks together, and calls `done` later, once it no longer needs them. `asOne` costs the peer much
   * less, but it can use none of them until all have come.
   */
  send(chunks: Buffer[], done: () => void, asOne?: boolean): void;
  /** Closes after what was sent. `errorCode` tells the peer why. */
  close(errorCode?: string): void;
  /** Ends the connection as a failure, with nothing more sent. */
  abort(): void;
  /** Bytes read so far, those of a message that is still arriving too. */
  bytesRead(): number;
}

/** A stream, as the outbox sees it. */
export interface Sender {
  readonly id: number;
  /** Adds one frame of at most `limit` bytes to the outbox. Returns whether it could send more. */
  takeTurn(limit: number): boolean;
  /** The transport has finished with the frames of its turns. */
  turnsWritten(): void;
}

/**
 * Gathers a session's frames into one write per turn of the event loop, with one write in flight.
 * Streams keep their data until their turn, so a small reply never queues behind a whole download.
 */
export class Outbox {
  /** Bytes added and not yet given to the transport. */
  queuedBytes = 0;
  readonly streak = new Streak();
  readonly #transport: Transport;
  /** No array waits here: it would grow old, and keep what it next held in memory until a full collection. */
  #parts: (Header | Buffer)[] | undefined;
  #waiting: Set<Sender> | undefined;
  #busy = false;
  #closed = false;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  add(header: Header, body?: Buffer[]): void {
    if (this.#closed) return;
    this.#parts ??= [];
    this.#parts.push(header);
    this.queuedBytes += headerBytes;
    if (body) {
      for (const chunk of body) this.#parts.push(chunk);
      this.queuedBytes += header.length;
      this.streak.note(header.streamID, header.length);
    }
    this.#schedule();
  }

  requestTurn(sender: Sender): void {
    if (this.#closed) return;
    this.#waiting ??= new Set();
    this.#waiting.add(sender);
    this.#schedule();
  }

  cancelTurn(sender: Sender): void {
    this.#waiting?.delete(sender);
  }

  close(flush: boolean): void {
    if (flush && this.#parts) this.#transport.send(pack(this.#parts), () => {});
    this.#closed = true;
    this.#parts = undefined;
    this.#waiting = undefined;
  }

  #schedule(): void {
    if (this.#busy) return;
    this.#busy = true;
    // Later than nextTick, so that every socket read in this turn of the loop shares the write.
    setImmediate(Outbox.#flush, this);
  }

  static #flush(outbox: Outbox): void {
    const served = outbox.#giveTurns();
    if (!outbox.#parts) {
      outbox.#written(served);
      return;
    }
    const chunks = pack(outbox.#parts);
    outbox.#parts = undefined;
    outbox.queuedBytes = 0;
    outbox.#transport.send(chunks, () => outbox.#written(served), outbox.streak.streamId !== 0);
  }

  #giveTurns(): Sender[] {
    const served: Sender[] = [];
    const waiting = this.#waiting;
    if (!waiting) return served;
    const full = this.queuedBytes + batchBytes;
    // A sender added again goes to the back of the set, and this loop reaches it again.
    for (const sender of waiting) {
      if (this.queuedBytes >= full) return served;
      waiting.delete(sender);
      served.push(sender);
      if (sender.takeTurn(sender.id === this.streak.streamId ? streakTurnBytes : turnBytes))
        waiting.add(sender);
    }
    this.#waiting = undefined;
    return served;
  }

  #written(served: Sender[]): void {
    this.#busy = false;
    for (const sender of served) sender.turnsWritten();
    if (this.#parts || this.#waiting) this.#schedule();
  }
}

/** Joins each run of headers and small chunks into one buffer, and passes large chunks on as they are. */
function pack(parts: (Header | Buffer)[]): Buffer[] {
  let size = 0;
  for (const part of parts) {
    if (!(part instanceof Uint8Array)) size += headerBytes;
    else if (part.length < copyBelowBytes) size += part.length;
  }
  const joined = Buffer.allocUnsafe(size);
  const chunks: Buffer[] = [];
  let start = 0;
  let end = 0;
  for (const part of parts) {
    if (!(part instanceof Uint8Array)) {
      end = writeHeader(joined, end, part);
    } else if (part.length < copyBelowBytes) {
      joined.set(part, end);
      end += part.length;
    } else {
      if (end > start) chunks.push(joined.subarray(start, end));
      chunks.push(part);
      start = end;
    }
  }
  if (end > start) chunks.push(start === 0 ? joined : joined.subarray(start, end));
  return chunks;
}
