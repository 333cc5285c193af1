import type { BodyFacts } from "../../shared/link/reports.ts";
import type { Exchange } from "../../shared/pipeline/exchange.ts";

export interface ObservedBody extends BodyFacts {
  /** Its first bytes, for the inspector. */
  kept: Uint8Array[];
}

/** What observers read of a request, at whichever front door it came in. */
export interface ObservedExchange
  extends Pick<Exchange, "endpoint" | "client" | "notes" | "backend" | "startedAtMs"> {
  request: { method: string; headers: Headers };
}

/** One request and its response, once they are over. */
export interface Observed {
  /** Given by the relay that reported it, which may report it twice. */
  id?: string;
  exchange: ObservedExchange;
  /** 0 when the client left before there was a response. */
  status: number;
  headers: Headers | undefined;
  answeredAtMs: number | undefined;
  request: ObservedBody;
  response: ObservedBody;
}
