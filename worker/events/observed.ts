import type { Exchange } from "../../shared/pipeline/exchange.ts";

/** What was seen of one body. It fills in as the body passes. */
export interface ObservedBody {
  /** Its declared length, or else the bytes that have passed. */
  bytes: number;
  /** Undefined while it is passing, and when it was not watched. */
  endedAtMs: number | undefined;
  /** It is still passing. */
  open: boolean;
  /** It failed, or its reader left, before its end. */
  cutShort: boolean;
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
  exchange: ObservedExchange;
  /** 0 when the client left before there was a response. */
  status: number;
  headers: Headers | undefined;
  answeredAtMs: number | undefined;
  request: ObservedBody;
  response: ObservedBody;
}
