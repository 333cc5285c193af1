const delayMs = 20;
const mostEntries = 128;

const waiting = new Set<LogQueue<unknown>>();
process.on("exit", flushLogs);

/** Call it before waiting for a log's stream to empty. */
export function flushLogs(): void {
  for (const queue of waiting) queue.flush();
}

/** Holds what is to be logged for a moment. Lines made and written together cost a fraction, and delay no reply. */
export class LogQueue<Entry> {
  readonly #write: (entries: Entry[]) => void;
  #entries: Entry[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(write: (entries: Entry[]) => void) {
    this.#write = write;
  }

  add(entry: Entry): void {
    if (this.#entries.push(entry) >= mostEntries) this.flush();
    else if (!this.#timer) {
      this.#timer = setTimeout(() => this.flush(), delayMs);
      waiting.add(this as LogQueue<unknown>);
    }
  }

  flush(): void {
    const entries = this.#entries;
    if (entries.length === 0) return;
    clearTimeout(this.#timer);
    waiting.delete(this as LogQueue<unknown>);
    this.#timer = undefined;
    this.#entries = [];
    this.#write(entries);
  }
}

let lastSecond = 0;
let lastText = "";

/** As `toISOString`, which is slow. */
export function isoTime(atMs: number): string {
  const ms = atMs % 1000;
  if (atMs - ms !== lastSecond || !lastText) {
    lastSecond = atMs - ms;
    lastText = new Date(lastSecond).toISOString().slice(0, -"000Z".length);
  }
  return `${lastText}${`${1000 + ms}`.slice(1)}Z`;
}
