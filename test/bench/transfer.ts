import net from "node:net";
import tls from "node:tls";
import { patternAt, pieceBytes, writePattern } from "./payload.ts";

export const mebibyte = 1024 * 1024;
const stallMs = 20_000;

/**
 * Moves `total` bytes `down` or `up` on one connection, and resolves to MiB/s. The receiver compares every
 * byte. Once `enough` resolves, a download stops and counts what has come.
 */
export function transfer(rig, direction, total, enough = undefined) {
  const { port, headers, site } = rig;
  const expected = direction === "down" ? total : 0;
  const startedAtMs = performance.now();
  let head = "";
  let received: number | undefined;

  return new Promise((resolve, reject) => {
    const finish = (bytes) => {
      socket.destroy();
      resolve({ speed: bytes / mebibyte / ((performance.now() - startedAtMs) / 1000) });
    };
    const fail = (why) => socket.destroy(new Error(`${direction}load: ${why}`));
    const read = (chunk) => {
      if (received === undefined) {
        head += chunk.latin1Slice();
        const end = head.indexOf("\r\n\r\n");
        if (end < 0) return;
        if (!head.startsWith("HTTP/1.1 200 ")) return fail(head.slice(0, 500));
        received = 0;
        return read(Buffer.from(head.slice(end + 4), "latin1"));
      }
      if (!chunk.equals(patternAt(received, chunk.length))) return fail(`a wrong byte after ${received}`);
      received += chunk.length;
      if (received > expected) fail("too many bytes");
      else if (received === expected) finish(total);
    };
    const socket = (site ? tls : net).connect({
      ...(site ? rig.address() : { port, host: "127.0.0.1" }),
      noDelay: true,
      onread: {
        buffer: Buffer.allocUnsafe(pieceBytes),
        callback: (length, buffer) => void read(buffer.subarray(0, length)),
      },
    });
    socket.on("error", reject).on("end", () => fail(`cut short after ${received ?? 0} bytes`));
    socket.setTimeout(stallMs, () => fail("stalled"));
    enough?.then(() => (received ? finish(received) : fail("nothing came")), reject);

    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    if (direction === "up") lines.push(`Content-Length: ${total}\r\n`);
    socket.write(`${direction === "up" ? "PUT" : "GET"} /bulk/${total} HTTP/1.1\r\n${lines.join("")}\r\n`);
    if (direction === "up") writePattern(socket, total);
  });
}
