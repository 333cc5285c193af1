import type { Socket } from "node:net";
import { portLimits } from "../../../../shared/limits/ports.ts";

/** `serverName` is in lower case, with no final dot; undefined if the client sent none. */
export type Hello = { valid: true; serverName: string | undefined } | { valid: false };

const invalid: Hello = { valid: false };
const handshakeRecord = 22;
const clientHello = 1;
const serverNameExtension = 0;
const recordHeaderBytes = 5;
const longestRecordBytes = 2 ** 14;
const validName = /^(?=.{1,253}$)[\w-]{1,63}(\.[\w-]{1,63})*$/;

/** Reads the fields of a TLS structure (RFC 8446, section 3). Past the end, it throws. */
class Fields {
  #rest: Buffer;

  constructor(bytes: Buffer) {
    this.#rest = bytes;
  }

  get done(): boolean {
    return this.#rest.length === 0;
  }

  take(length: number): Buffer {
    if (length > this.#rest.length) throw new RangeError("the structure is cut short");
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }

  number(bytes: number): number {
    return this.take(bytes).readUIntBE(0, bytes);
  }

  vector(lengthBytes: number): Buffer {
    return this.take(this.number(lengthBytes));
  }
}

function readBody(body: Fields): Hello {
  // The version and the random, then the session, the cipher suites and the compression methods.
  body.take(2 + 32);
  for (const lengthBytes of [1, 2, 1]) body.vector(lengthBytes);
  const extensions = new Fields(body.done ? Buffer.alloc(0) : body.vector(2));
  let serverName: string | undefined;
  while (!extensions.done) {
    const type = extensions.number(2);
    const data = extensions.vector(2);
    if (type !== serverNameExtension) continue;
    // With two names, the service behind a passthrough might heed another than the one routed by.
    const names = new Fields(new Fields(data).vector(2));
    if (serverName !== undefined || names.number(1) !== 0) return invalid;
    serverName = names.vector(2).toString("latin1").replace(/\.$/, "");
    if (!names.done || !validName.test(serverName)) return invalid;
  }
  return { valid: true, serverName: serverName?.toLowerCase() };
}

/** Finds the server name in the first bytes of a TLS connection, however they are split into reads and records. */
export class ClientHelloParser {
  #unread: Buffer = Buffer.alloc(0);
  #message: Buffer = Buffer.alloc(0);
  #recordBytes = 0;

  /** Undefined while it needs more. */
  push(chunk: Buffer): Hello | undefined {
    this.#unread = Buffer.concat([this.#unread, chunk]);
    while (this.#unread.length > 0) {
      if (this.#unread[0] !== handshakeRecord) return invalid;
      if (this.#unread.length < recordHeaderBytes) break;
      const length = this.#unread.readUInt16BE(3);
      const end = recordHeaderBytes + length;
      if (this.#unread[1] !== 3 || length === 0 || length > longestRecordBytes) return invalid;
      if (this.#recordBytes + end > portLimits.clientHelloBytes) return invalid;
      if (this.#unread.length < end) break;
      this.#recordBytes += end;
      this.#message = Buffer.concat([this.#message, this.#unread.subarray(recordHeaderBytes, end)]);
      this.#unread = this.#unread.subarray(end);
      const hello = this.#readMessage();
      if (hello) return hello;
    }
    return undefined;
  }

  #readMessage(): Hello | undefined {
    const message = this.#message;
    if (message[0] !== clientHello) return invalid;
    if (message.length < 4) return undefined;
    const end = 4 + message.readUIntBE(1, 3);
    if (end > portLimits.clientHelloBytes) return invalid;
    if (message.length < end) return undefined;
    try {
      return readBody(new Fields(message.subarray(4, end)));
    } catch {
      return invalid;
    }
  }
}

/** Leaves the socket paused, with every byte still to be read. A client that is too slow counts as invalid. */
export function peekClientHello(socket: Socket, limitMs: number = portLimits.tlsHandshakeMs): Promise<Hello> {
  return new Promise((resolve) => {
    const parser = new ClientHelloParser();
    const chunks: Buffer[] = [];
    const finish = (hello: Hello): void => {
      clearTimeout(timer);
      socket.pause().off("data", read).off("end", giveUp).off("close", giveUp);
      if (hello.valid) socket.unshift(Buffer.concat(chunks));
      resolve(hello);
    };
    const read = (chunk: Buffer): void => {
      chunks.push(chunk);
      const hello = parser.push(chunk);
      if (hello) finish(hello);
    };
    const giveUp = (): void => finish(invalid);
    const timer = setTimeout(giveUp, limitMs);
    socket.on("data", read).on("end", giveUp).on("close", giveUp);
  });
}
