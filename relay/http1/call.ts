import http, { type IncomingHttpHeaders, type IncomingMessage } from "node:http";
import https, { type RequestOptions } from "node:https";
import { readAtMost } from "../../shared/read-at-most.ts";

/** `signal` bounds the whole call, and `timeout` each silence in it. */
export interface HttpCall extends RequestOptions {
  body?: string;
  /** A longer reply fails the call. */
  maxBytes: number;
  /** A longer reply is cut short instead. */
  cutShort?: boolean;
}

export interface HttpReply {
  status: number;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

/** One request, with its reply read into memory. Rejects with the socket's error, or one in plain words. */
export async function callHttp(
  url: URL,
  { body, maxBytes, cutShort, ...options }: HttpCall,
): Promise<HttpReply> {
  const request = (url.protocol === "https:" ? https : http).request(url, options);
  const late = (): Error => new Error("no answer in time");
  if (options.timeout) request.on("timeout", () => request.destroy(late()));
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request.on("response", resolve).on("error", reject);
      // A reply that switches protocols ends the request with neither event.
      request.on("close", () => reject(new Error("the connection closed without an answer"))).end(body);
    });
    request.on("error", (error) => response.destroy(error));
    const { bytes, whole } = await readAtMost(response, maxBytes);
    if (!whole && !cutShort) throw new Error("the reply is too large");
    return { status: response.statusCode ?? 502, headers: response.headers, body: bytes };
  } catch (error) {
    throw options.signal?.aborted ? late() : error;
  }
}
