import { createRequire } from "node:module";

type Collect = (options: { type: "minor" }) => void;

const load = createRequire(import.meta.url);
const everyBytes = 6 * 1024 * 1024;
let untilNextBytes = Number.POSITIVE_INFINITY;
let heapKeptTight = false;
let collect: Collect | undefined;

/**
 * Makes transfers cheaper, for a process that is Culvert's alone.
 *
 * Every read makes a buffer, and V8 does not count their bytes towards its next small collection. Left alone, they
 * pile up until it collects the whole heap, which was over a third of an agent's work in a transfer.
 *
 * glibc may hand freed buffers back to the kernel and fault them in again. Once a large block has been freed, it
 * keeps twice as much (the dynamic threshold in mallopt(3)). The block is never touched, so it takes no memory.
 */
export function manageGarbage(): void {
  untilNextBytes = everyBytes;
  Buffer.allocUnsafeSlow(24 * 1024 * 1024);
}

/** Counts bytes that have passed, and whose buffers will soon be garbage. */
export function noteTraffic(bytes: number): void {
  // Small messages make enough other garbage.
  if (bytes < 8 * 1024) return;
  untilNextBytes -= bytes;
  if (untilNextBytes > 0) return;
  untilNextBytes = everyBytes;
  collect ??= findCollector();
  collect({ type: "minor" });
}

/**
 * Node leaves a native object behind for each HTTP/2 stream, which only a collection of the whole heap frees. V8
 * would let the heap grow fourfold first, and then pause for a quarter of a second.
 */
export function expectHttp2(): void {
  if (untilNextBytes !== Number.POSITIVE_INFINITY && !heapKeptTight) setFlags("--heap-growing-percent=80");
  heapKeptTight = true;
}

function findCollector(): Collect {
  // Buffers that another thread frees late still count towards a collection of the whole heap.
  setFlags("--expose-gc --no-concurrent-array-buffer-sweeping");
  return load("node:vm").runInNewContext("typeof gc === 'function' ? gc : () => {}");
}

/** Not at the start: a change of flags voids the cached code of Node's own modules. */
function setFlags(flags: string): void {
  load("node:v8").setFlagsFromString(flags);
}
