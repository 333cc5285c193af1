import { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { tunnelLimits } from "../../shared/limits/tunnel.ts";

const nothing = Buffer.alloc(0);

/**
 * Joins two connections until both have closed. An end is passed on as an end, and a break as a reset,
 * each after the bytes that came before it. Sockets need `allowHalfOpen`. Never rejects.
 */
export async function splice(a: Duplex, b: Duplex): Promise<void> {
  await Promise.all([carry(a, b), carry(b, a)]);
}

function carry(from: Duplex, to: Duplex): Promise<void> {
  return new Promise((resolve) => {
    let whole = from.readableEnded;
    const ended = (): void => {
      whole = !wasReset(from);
      if (whole) to.end();
    };
    const closed = (): void => {
      if (whole) closeWhenSent(to, from);
      else resetWhenSent(to);
      resolve();
    };
    // `close` follows, and whether the end was read says all that matters.
    from.on("error", () => {});
    if (from.closed) {
      closed();
      return;
    }
    from.once("close", closed);
    if (whole) to.end();
    else from.once("end", ended).pipe(to, { end: false });
  });
}

/** When a reset arrives together with the last bytes, libuv reports an end. An empty write brings it out. */
function wasReset(connection: Duplex): boolean {
  if (isPlainTcp(connection) && connection.writable && connection.writableLength === 0)
    connection.write(nothing);
  return (connection.errored as NodeJS.ErrnoException | null)?.code === "ECONNRESET";
}

/** Only plain TCP has a reset: a TLS or Unix socket can just be closed. */
function isPlainTcp(connection: Duplex): connection is Socket {
  return connection instanceof Socket && !("encrypted" in connection) && Boolean(connection.localPort);
}

function closeWhenSent(connection: Duplex, source: Duplex): void {
  if (connection.destroyed) return;
  if (connection.readableEnded) {
    connection.end();
    return;
  }
  // Closing a socket with unread input resets it, and the peer could lose the reply. So discard its input
  // and give it a while to close first.
  connection.unpipe(source).resume();
  const closeSoon = (): void => within(connection, tunnelLimits.cancelLingerMs, () => connection.destroy());
  if (connection.writableFinished) closeSoon();
  else connection.once("finish", closeSoon).end();
}

function resetWhenSent(connection: Duplex): void {
  if (connection.destroyed) return;
  if (connection.writableLength === 0 || connection.writableEnded) {
    reset(connection);
    return;
  }
  within(connection, tunnelLimits.flushLingerMs, () => reset(connection));
  connection.write(nothing, () => reset(connection));
}

function within(connection: Duplex, delayMs: number, act: () => void): void {
  const timer = setTimeout(act, delayMs).unref();
  connection.once("close", () => clearTimeout(timer));
}

/** Breaks a connection, so that its other end cannot take that for a half-close. */
export function reset(connection: Duplex): void {
  if (connection.destroyed) return;
  // libuv refuses a reset while a half-close is under way.
  if (isPlainTcp(connection) && (!connection.writableEnded || connection.writableFinished))
    connection.resetAndDestroy();
  else connection.destroy();
}
