import type { IncomingHttpHeaders } from "node:http";
import type { Duplex } from "node:stream";
import type { RelayContext } from "../core/context.ts";
import type { Call } from "./call.ts";
import type { ReplyWriter } from "./forwarding.ts";
import type { BodySource } from "./request-body.ts";

/** A request's head in the terms of HTTP/1, whatever it came in. `headers` tells how its body is framed. */
export interface VisitorRequest {
  readonly method?: string;
  readonly url?: string;
  readonly httpVersion: string;
  readonly rawHeaders: string[];
  readonly headers: IncomingHttpHeaders;
  /** What it came on: an HTTP/1 connection or an HTTP/2 stream. Destroyed when the visitor leaves. */
  readonly socket: Duplex;
}

/** A visitor's request, and where its reply goes. */
export interface Visitor extends ReplyWriter {
  readonly req: VisitorRequest;
  readonly startedAtMs: number;
  /** Undefined if the request was refused before it was understood. */
  call: Call | undefined;
  /** The names and values sent, once the head is. */
  readonly fields: string[] | undefined;
  readonly statusCode: number;
  readonly bodyBytes: number;
  /** If set, the reply keeps to its write timeout. */
  relay: RelayContext | undefined;
  /** Clear it if no other request may follow on `req.socket`. */
  shouldKeepAlive: boolean;
  /** Undefined if the request has no body. */
  bodySource(options: Omit<BodySource, "stream" | "length">): BodySource | undefined;
  /** Drops a visitor who, for this long, does not send the body or does not read the reply. */
  dropIfStalled(limitMs: number): void;
  /** The reply is over, or the visitor has gone. */
  on(event: "close", listener: (this: Visitor) => void): unknown;
  destroy(): void;
}

export function sendWhole(visitor: Visitor, status: number, fields: string[], text: string): void {
  const body = Buffer.from(text);
  visitor.sendHead(status, undefined, [...fields, "content-length", `${body.length}`]);
  visitor.sendBody(body, true);
  visitor.sendEnd(undefined);
}
