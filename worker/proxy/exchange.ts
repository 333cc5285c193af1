import type { Protocol } from "../../shared/endpoint.ts";
import { type Client, type Exchange, type Pieces, piecesOf } from "../../shared/pipeline/exchange.ts";
import type { Policy } from "../../shared/policy/policy.ts";
import type { Env } from "../env.ts";
import type { Site } from "../store/site.ts";
import { piecesIn } from "./body-reader.ts";
import { cleanHeaders } from "./request-headers.ts";

/** Where an endpoint is served, as its coordinator knows it. */
export interface Route {
  /** The name that its agents serve: the endpoint's own, or that of a wildcard domain above it. */
  endpoint: string;
  protocol: Protocol;
  /** "" and undefined when its agents asked for no modules. */
  policyId: string;
  policy: Policy | undefined;
  relays: { nodeId: string; url: string; count: number }[];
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
    readonly context: Pick<ExecutionContext, "waitUntil">,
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
