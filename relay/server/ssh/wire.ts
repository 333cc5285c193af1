import type { Socket } from "node:net";
import type { Connection, ServerChannel } from "ssh2";

// What ssh2's server offers only through its private parts. package.json pins the version for this file.

interface PacketWriter {
  allocStart: number;
  alloc(length: number): Buffer;
  finalize(packet: Buffer): Buffer;
}

interface Internals {
  _sock: Socket;
  _protocol: {
    /** Set during a key exchange. */
    _kexinit: unknown;
    _handlers: Record<string, () => void>;
    _packetRW: { write: PacketWriter };
    _cipher: { encrypt(packet: Buffer): void };
    ping(): void;
  };
}

const disconnectMessage = 1;
const bannerMessage = 53;
const byApplication = 11;

function internals(client: Connection): Internals {
  return client as unknown as Internals;
}

export function socketOf(client: Connection): Socket {
  return internals(client)._sock;
}

/** Answers carry no id, and come in the order of the pings. */
const unanswered = new WeakMap<Connection, (() => void)[]>();

/** Calls back once the client has answered a ping, and so once all that it sent before has been handled. */
export function afterRoundTrip(client: Connection, done: () => void): void {
  const { _protocol: protocol } = internals(client);
  const queue = unanswered.get(client) ?? [];
  unanswered.set(client, queue);
  queue.push(done);
  const answered = (): void => queue.shift()?.();
  Object.assign(protocol._handlers, { REQUEST_FAILURE: answered, REQUEST_SUCCESS: answered });
  protocol.ping();
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

/** Both messages end in a text and an empty language tag (RFC 4253 11.1, RFC 4252 5.4). */
function sendText(client: Connection, head: Buffer[], text: string): void {
  const { _protocol: protocol, _sock: socket } = internals(client);
  if (protocol._kexinit !== undefined || !socket.writable || socket.readableEnded) return;
  const payload = Buffer.concat([...head, uint32(Buffer.byteLength(text)), Buffer.from(text), uint32(0)]);
  const { write } = protocol._packetRW;
  const start = write.allocStart;
  const packet = write.alloc(payload.length);
  packet.set(payload, start);
  protocol._cipher.encrypt(write.finalize(packet));
}

/** Text that the client shows while it logs in. */
export function sendBanner(client: Connection, text: string): void {
  sendText(client, [Buffer.of(bannerMessage)], `${text}\r\n`);
}

/** The only way to tell a client with no session why. ssh2's own `end` gives no reason. */
export function disconnect(client: Connection, reason: string): void {
  sendText(client, [Buffer.of(disconnectMessage), uint32(byApplication)], reason);
  socketOf(client).end();
}

/** ssh2 would loop for ever on a packet size of 0. */
export function usable(channel: ServerChannel): boolean {
  return (channel.outgoing as { packetSize: number }).packetSize >= 256;
}

/** Takes a channel's input before ssh2's stream does. While `take` returns false, the client gets no more window. */
export function takeInput(channel: ServerChannel, take: (input: Buffer | "eof" | "cut") => boolean): void {
  channel.push = (chunk: Buffer | null) =>
    take(chunk ?? ((channel.incoming as { state: string }).state === "eof" ? "eof" : "cut"));
}

/** Grants the window that was held back. */
export function grantWindow(channel: ServerChannel): void {
  channel._read(0);
}

/** Writes past ssh2's stream, which ends when its input does. One write at a time. */
export function writeChannel(channel: ServerChannel, chunk: Buffer, done: () => void): void {
  channel._write(chunk, "binary", done);
}
