import { once } from "node:events";
import type { Socket } from "node:net";
import { onTestFinished } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { FrameParser, frameHeader, type Header } from "../../relay/tunnel/frame.ts";
import { Session } from "../../relay/tunnel/session.ts";
import { Tunnel } from "../../relay/tunnel/tunnel.ts";
import { webSocketOptions } from "../../relay/tunnel/websocket.ts";

/** Both ends of a real WebSocket, each passed to its function in the tick in which it opens. */
export async function webSocketPair<S, C>(
  onServer: (ws: WebSocket, socket: Socket) => S,
  onClient: (ws: WebSocket, socket: Socket) => C,
) {
  const listener = new WebSocketServer({ host: "127.0.0.1", port: 0, ...webSocketOptions });
  await once(listener, "listening");
  const ws = new WebSocket(`ws://127.0.0.1:${(listener.address() as any).port}`, webSocketOptions);
  onTestFinished(() => {
    for (const each of [ws, ...listener.clients]) each.terminate();
    listener.close();
  });
  return Promise.all([
    new Promise<S>((resolve) =>
      listener.once("connection", (accepted, { socket }) => resolve(onServer(accepted, socket))),
    ),
    new Promise<C>((resolve) =>
      ws.once("upgrade", ({ socket }) => ws.once("open", () => resolve(onClient(ws, socket)))),
    ),
  ]);
}

export async function tunnelPair(options = {}) {
  const [relay, agent] = await webSocketPair(
    (ws, socket) => new Tunnel<any, any>(ws, socket, { role: "server", extended: true, ...options }),
    (ws, socket) => new Tunnel<any, any>(ws, socket, { role: "client", extended: true, ...options }),
  );
  return { relay, agent };
}

export function frame(type: number, flags: number, id: number, lengthOrBody: number | Buffer | string = 0) {
  const body = typeof lengthOrBody === "number" ? Buffer.alloc(0) : Buffer.from(lengthOrBody);
  const length = typeof lengthOrBody === "number" ? lengthOrBody : body.length;
  return Buffer.concat([frameHeader(type, flags, id, length).encode(), body]);
}

/** Cuts `bytes` into pieces whose sizes cycle through `sizes`. */
export function* cut(bytes: Buffer, sizes: number[]) {
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const size = sizes[turn % sizes.length];
    yield bytes.subarray(at, at + size);
    at += size;
  }
}

/** Two sessions joined in memory. Set `link.frozen` to lose everything from then on. */
export function sessionPair({ sizes = [65_536], delayMs = 0, ...options }: any = {}) {
  const link = { frozen: false, writes: { relay: 0, agent: 0 } };
  const later = (act) => (delayMs ? setTimeout(act, delayMs) : setImmediate(act));
  const join = (name, role, peer: () => Session) => {
    const hangUp = () => later(() => link.frozen || peer().destroy());
    const send = (chunks, done) => {
      const bytes = Buffer.concat(chunks);
      link.writes[name]++;
      later(() => {
        if (!link.frozen) for (const piece of cut(bytes, sizes)) peer().receive(piece);
      });
      process.nextTick(done);
    };
    const transport = { send, close: hangUp, abort: hangUp, bytesRead: () => 0 };
    return new Session(transport, { role, extended: true, ...options });
  };
  const relay: Session = join("relay", "server", () => agent);
  const agent: Session = join("agent", "client", () => relay);
  onTestFinished(() => {
    relay.destroy();
    agent.destroy();
  });
  return { relay, agent, link };
}

/** A session whose peer is the test. With `peer.reading` false, no write to the peer ever completes. */
export function scriptedSession(options = {}) {
  const peer = { frames: [] as Header[], dataBytes: 0, reading: true, bytesSent: 0, ended: "" };
  const parser = new FrameParser({
    frameStarted: (header) => peer.frames.push(header),
    frameData: (_, piece) => (peer.dataBytes += piece.length),
    frameEnded() {},
    frameRejected(error) {
      throw error;
    },
  });
  const transport = {
    send(chunks, done) {
      for (const chunk of chunks) parser.write(chunk);
      if (peer.reading) process.nextTick(done);
    },
    close: () => (peer.ended = "closed"),
    abort: () => (peer.ended = "aborted"),
    bytesRead: () => peer.bytesSent,
  };
  const session = new Session(transport, { role: "server", extended: true, ...options });
  onTestFinished(() => session.destroy());
  return { session, peer };
}

/** Lets everything that needs no timer happen. */
export async function settle(turns = 10) {
  for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
}

/** Reads to the end, and tells how that came. */
export function outcome(stream): Promise<{ bytes: Buffer; end: string }> {
  const chunks = [];
  return new Promise((resolve) => {
    const finish = (end) => resolve({ bytes: Buffer.concat(chunks), end });
    stream.on("data", (chunk) => chunks.push(chunk));
    stream.on("end", () => finish("end")).on("error", (error) => finish(error.code));
    stream.on("close", () => finish("close"));
  });
}
