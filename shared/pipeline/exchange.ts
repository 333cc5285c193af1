import type { TlsFacts } from "../hop.ts";

/** Who is calling, from sources that the client cannot choose. */
export interface Client {
  /** "" when the front door was not told; a guard that needs it then refuses. */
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
  /** What Cloudflare knows of it, when it came to Cloudflare directly. */
  platform: PlatformFacts | undefined;
}

export interface PlatformFacts {
  country?: string;
  latitude?: string;
  longitude?: string;
  httpProtocol?: string;
  botManagement?: object;
}

/** The headers of a message. Names are given in lower case. */
export interface Fields {
  /** Repeated headers come joined with commas. */
  get(name: string): string | null;
  has(name: string): boolean;
  keys(): Iterable<string>;
  getSetCookie(): string[];
  set(name: string, value: string): void;
  append(name: string, value: string): void;
  delete(name: string): void;
}

/** A body that is still arriving. */
export interface Pieces {
  /** Whatever has arrived; undefined at the end. Rejects if the body was cut short. */
  read(): Promise<Uint8Array | undefined>;
  cancel(reason?: unknown): void;
}

export interface Message<Body> {
  headers: Fields;
  readonly hasBody: boolean;
  /** For a module that needs the body. It must put one back, unless it refuses the request. */
  takeBody(): Pieces;
  putBody(body: Body): void;
}

/** One public request on its way through the pipeline. `headers`, `host` and the body are what the service gets. */
export interface Exchange extends Message<Uint8Array> {
  /** As it arrived. */
  readonly request: { readonly method: string; readonly headers: Pick<Fields, "get" | "has"> };
  readonly client: Client;
  readonly clientLeft: boolean;
  readonly endpoint: string;
  /** The name that its agents serve: the endpoint's own, or that of a wildcard domain above it. */
  readonly servedAs: string;
  /** A raw TCP dial, carried by a WebSocket. */
  readonly raw: boolean;
  readonly startedAtMs: number;
  host: string;
  /** Final values for headers that the relay would set itself, such as X-Forwarded-For; "" for absent. */
  pinnedHeaders: Record<string, string> | undefined;
  /** Set before forwarding, to have `backend` filled in with timing. */
  wantsTiming: boolean;
  /** Undefined until a relay has answered, so also when the front door made the reply itself. */
  readonly backend: { nodeId: string; dialDurationMs?: number; connectionReused?: boolean } | undefined;
  /** What modules decided, under the names in their definitions, such as `oauth.decision`. Never a secret. */
  readonly notes: Record<string, string | number | boolean>;
}

/** The reply on its way back through the pipeline. */
export interface Reply extends Message<Uint8Array | Pieces> {
  readonly status: number;
}

export function isWebSocket({ headers }: Exchange["request"]): boolean {
  return headers.get("upgrade")?.toLowerCase() === "websocket";
}

export function piecesOf(bytes: Uint8Array | undefined): Pieces {
  const left = bytes ? [bytes] : [];
  return { read: async () => left.pop(), cancel() {} };
}

/** The whole body. `onGrowth` is told the size so far, and throws to stop. */
export async function readWhole(body: Pieces, onGrowth?: (bytes: number) => void): Promise<Uint8Array> {
  const pieces: Uint8Array[] = [];
  let size = 0;
  for (let piece = await body.read(); piece; piece = await body.read()) {
    size += piece.length;
    onGrowth?.(size);
    pieces.push(piece);
  }
  if (pieces.length === 1) return pieces[0] as Uint8Array;
  const whole = new Uint8Array(size);
  pieces.reduce((at, piece) => {
    whole.set(piece, at);
    return at + piece.length;
  }, 0);
  return whole;
}
