import { once } from "node:events";
import http2 from "node:http2";
import { buffer } from "node:stream/consumers";
import { mayReset } from "./sockets.ts";

/** Takes what `request` of http.ts takes: a URL, and options with TLS settings and a Host. */
export async function connectHttp2(url, { headers, ...options }) {
  const session = mayReset(http2.connect(url, { maxSendHeaderBlockLength: 1 << 20, ...options }));
  await once(session, "remoteSettings");
  const open = (path, more = {}, settings = {}) =>
    mayReset(session.request({ ":authority": headers.host, ":path": path, ...more }, settings));
  /** One whole exchange. Rejects if the stream is reset. */
  const ask = (path, more, body) => {
    const stream = open(path, more, { endStream: body === undefined });
    if (body !== undefined) stream.end(body);
    return replyOn(stream);
  };
  return Object.assign(session, { open, ask });
}

export async function replyOn(stream) {
  const reply = { interim: [] };
  stream.on("headers", (headers) => reply.interim.push(headers));
  stream.on("trailers", (trailers) => Object.assign(reply, { trailers }));
  stream.on("response", (headers, _flags, fields) => Object.assign(reply, { headers, fields }));
  const bytes = await buffer(stream);
  if (!reply.headers || stream.rstCode) throw new Error(`reset with ${stream.rstCode}`);
  const text = bytes.toString();
  return { ...reply, status: reply.headers[":status"], bytes, text, json: () => JSON.parse(text) };
}

export const frameTypes = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, goAway: 7 };

/** For what no client library will send. */
export function frame(type, flags, streamId, payload = Buffer.alloc(0)) {
  const head = Buffer.alloc(9);
  head.writeUIntBE(payload.length, 0, 3);
  head.writeUInt8(frameTypes[type], 3);
  head.writeUInt8(flags, 4);
  head.writeUInt32BE(streamId, 5);
  return Buffer.concat([head, payload]);
}

/** HPACK's plainest form, for names and values of under 127 bytes. */
export function headersFrame(streamId, fields, { end = true } = {}) {
  const text = (value) => String.fromCharCode(value.length) + value;
  const block = fields.map(([name, value]) => `\0${text(name)}${text(value)}`).join("");
  return frame("headers", end ? 5 : 4, streamId, Buffer.from(block, "latin1"));
}

export const preface = Buffer.concat([
  Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"),
  frame("settings", 0, 0),
]);

/** The frames that arrive on a socket, as they do. */
export function framesOn(socket) {
  const frames = [];
  let bytes = Buffer.alloc(0);
  socket.on("data", (chunk) => {
    bytes = Buffer.concat([bytes, chunk]);
    while (bytes.length >= 9 && bytes.length >= 9 + bytes.readUIntBE(0, 3)) {
      const end = 9 + bytes.readUIntBE(0, 3);
      frames.push({
        type: bytes[3],
        flags: bytes[4],
        id: bytes.readUInt32BE(5),
        payload: bytes.subarray(9, end),
      });
      bytes = bytes.subarray(end);
    }
  });
  return frames;
}
