import type { Site } from "../../shared/catalogue/site.ts";
import { hopByHopHeaders, internalPrefix, isIdentityHeader } from "../../shared/headers.ts";
import { type Client, type Exchange, type Pieces, piecesOf } from "../../shared/pipeline/exchange.ts";
import type { Route } from "../coordinator/directory.ts";
import type { Background, Env } from "../platform/env.ts";
import { piecesIn } from "./body-reader.ts";

/** The client's headers, less those that are hop-by-hop, internal or the edge's to set. */
function cleanHeaders(request: Request): Headers {
  const headers = new Headers();
  let connection = "keep-alive";
  request.headers.forEach((value, name) => {
    if (name === "connection") connection = value;
    if (hopByHopHeaders.has(name) || name.startsWith(internalPrefix) || isIdentityHeader(name)) return;
    headers.append(name, value);
  });
  if (connection !== "keep-alive") {
    for (const name of connection.match(/[\w!#$%&'*+.^`|~-]+/g) ?? []) headers.delete(name);
  }
  return headers;
}

/** The pipeline's exchange, on workerd. */
export class WorkerExchange implements Exchange {
  headers!: Headers;
  host!: string;
  pinnedHeaders: Exchange["pinnedHeaders"];
  notes!: Exchange["notes"];
  body: ReadableStream<Uint8Array> | Uint8Array | null;
  /** Undefined when no agent serves the endpoint. */
  route: Route | undefined;
  wantsTiming = false;
  backend: Exchange["backend"];

  constructor(
    readonly env: Env,
    readonly context: Background,
    readonly request: Request,
    readonly client: Client,
    readonly site: Site,
    readonly raw: boolean,
    readonly startedAtMs: number,
  ) {
    this.body = request.body;
    this.reset();
  }

  get endpoint(): string {
    return this.site.endpoint;
  }

  get servedAs(): string {
    return this.route?.endpoint ?? this.site.wildcard ?? this.site.endpoint;
  }

  get clientLeft(): boolean {
    return this.request.signal.aborted;
  }

  get hasBody(): boolean {
    return this.body !== null;
  }

  takeBody(): Pieces {
    const { body } = this;
    return body instanceof ReadableStream ? piecesIn(body) : piecesOf(body ?? undefined);
  }

  putBody(body: Uint8Array): void {
    this.body = body;
  }

  /** Undoes what modules did, so that another policy can run. */
  reset(): void {
    this.headers = cleanHeaders(this.request);
    this.host = this.client.host;
    this.pinnedHeaders = undefined;
    this.notes = {};
  }
}

/** Resolves to a response whose headers may be changed. */
export type Handler = (exchange: WorkerExchange) => Promise<Response>;
