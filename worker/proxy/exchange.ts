import type { Protocol } from "../../shared/endpoint.ts";
import type { TlsFacts } from "../../shared/hop.ts";
import type { Policy } from "../../shared/policy/policy.ts";
import type { Env } from "../env.ts";
import type { Site } from "../store/site.ts";

/** Who is calling, from sources that the client cannot choose. */
export interface Client {
  /** "" when the platform did not say; a guard that needs it then refuses. */
  ip: string;
  port: number | undefined;
  scheme: "http" | "https";
  /** Where the relay that took its plain request serves HTTPS. */
  httpsPort?: number;
  /** The Host that it asked for, port included. */
  host: string;
  /** Path and query. */
  target: string;
  /** Its own Accept-Encoding; "" for none. */
  acceptEncoding: string;
  tls: TlsFacts | undefined;
  /** Cloudflare's facts about it (country, city, ...), when it came to Cloudflare directly. */
  platform: IncomingRequestCfProperties | undefined;
}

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

/** One public request on its way through the phases. */
export interface Exchange {
  readonly env: Env;
  readonly context: Pick<ExecutionContext, "waitUntil">;
  /** As it arrived. Use `headers` and `body` below for what goes on. */
  readonly request: Request;
  readonly client: Client;
  readonly endpoint: string;
  readonly site: Site;
  /** Undefined when no agent serves the endpoint. */
  route: Route | undefined;
  /** A raw TCP dial, carried by a WebSocket. */
  readonly raw: boolean;
  readonly startedAtMs: number;
  /** What the service gets: the client's headers less internal, identity and hop-by-hop ones. */
  headers: Headers;
  /** The Host that the service gets. */
  host: string;
  /** A module that reads the body puts the bytes back here. */
  body: ReadableStream<Uint8Array> | Uint8Array | null;
  /** Final values for headers that the relay would set itself, such as X-Forwarded-For; "" for absent. */
  pinnedHeaders?: Record<string, string>;
  /** Set before forwarding, to have `backend` filled in with timing. */
  wantsTiming: boolean;
  /** Set by forwarding. */
  backend?: { nodeId: string; dialDurationMs?: number; connectionReused?: boolean };
  /** What modules decided, under the event's field names, such as `oauth.decision`. Never a secret. */
  readonly notes: Record<string, string | number | boolean>;
}

/** Resolves to a response whose headers may be changed. A thrown `CulvertError` becomes its error reply. */
export type Handler = (exchange: Exchange) => Promise<Response>;

/** A phase: it answers itself, or calls `next` and may change what comes back. */
export type Middleware = (exchange: Exchange, next: Handler) => Promise<Response>;
