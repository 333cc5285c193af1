import { Buffer } from "node:buffer";
import { piecesIn } from "./body-reader.ts";
import type { WorkerExchange } from "./exchange.ts";

/**
 * When a client abandons an upload of unknown length, the runtime may still send the relay a last chunk,
 * and the service would store half a file as whole. So such a body gets a random mark after its true end.
 */
export function withEndMark({ body, request, context }: WorkerExchange): {
  body: WorkerExchange["body"];
  endMark?: string;
} {
  if (!(body instanceof ReadableStream) || request.headers.has("content-length")) return { body };
  const mark = crypto.getRandomValues(new Uint8Array(16));
  // No text ends in this byte, so the relay never has to hold text back as the start of the mark.
  mark[0] = 0xff;
  const { readable, writable } = new IdentityTransformStream();
  const { read, cancel } = piecesIn(body);
  const writer = writable.getWriter();
  // By hand, because the runtime cannot pipe one of its transform streams into another.
  const pass = async (): Promise<void> => {
    for (let chunk = await read(); chunk; chunk = await read()) await writer.write(chunk);
    await writer.write(mark);
    await writer.close();
  };
  context.waitUntil(pass().catch((reason) => Promise.allSettled([writer.abort(reason), cancel(reason)])));
  return { body: readable, endMark: Buffer.from(mark).toString("base64url") };
}
