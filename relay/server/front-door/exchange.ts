import type { Site } from "../../../shared/catalogue/site.ts";
import { type Client, type Exchange, type Pieces, piecesOf } from "../../../shared/pipeline/exchange.ts";
import { hasBody } from "../listen/node-http.ts";
import { visitorFields } from "../proxy/headers.ts";
import type { Visitor } from "../proxy/visitor.ts";
import { FieldList } from "./field-list.ts";
import type { Route } from "./routes.ts";

/** The pipeline's exchange, in a relay. */
export class RelayExchange implements Exchange {
  readonly request: { method: string; headers: FieldList };
  readonly startedAtMs = Date.now();
  readonly endpoint: string;
  readonly servedAs: string;
  readonly notes: Exchange["notes"] = {};
  headers: FieldList;
  host: string;
  pinnedHeaders: Exchange["pinnedHeaders"] = undefined;
  wantsTiming = false;
  backend: Exchange["backend"] = undefined;

  constructor(
    readonly response: Visitor,
    readonly client: Client,
    readonly site: Site,
    readonly route: Route | undefined,
    readonly raw: boolean,
    /** The body, once a module has read it. */
    public heldBody: Uint8Array | undefined,
  ) {
    const { method = "GET", rawHeaders, headers } = response.req;
    this.request = { method, headers: new FieldList(rawHeaders) };
    this.headers = new FieldList(visitorFields(rawHeaders, headers.connection));
    this.endpoint = site.endpoint;
    this.servedAs = route?.endpoint ?? site.wildcard ?? site.endpoint;
    this.host = client.host;
  }

  get clientLeft(): boolean {
    return this.response.req.socket.destroyed;
  }

  get hasBody(): boolean {
    return hasBody(this.response.req);
  }

  takeBody(): Pieces {
    if (this.heldBody) return piecesOf(this.heldBody);
    const { response } = this;
    const stream = response.bodySource({})?.stream;
    if (!stream) return piecesOf(new Uint8Array());
    if (response.req.headers.expect !== undefined) response.sendInterim(100, []);
    const pieces = stream.iterator({ destroyOnReturn: false });
    let cancel = (): void => {};
    const cancelled = new Promise<undefined>((resolve) => {
      cancel = () => resolve(undefined);
    });
    // What is left unread is no place to begin the next request.
    const { shouldKeepAlive } = response;
    response.shouldKeepAlive = false;
    const next = async (): Promise<Uint8Array | undefined> => {
      const { value } = await pieces.next();
      if (!value) response.shouldKeepAlive = shouldKeepAlive;
      return value;
    };
    return { read: () => Promise.race([next(), cancelled]), cancel };
  }

  putBody(body: Uint8Array): void {
    this.heldBody = body;
  }
}
