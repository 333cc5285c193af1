import type { Observed } from "../events/observed.ts";
import type { Handler } from "../proxy/exchange.ts";

export interface ReplayTicket {
  /** Run in place of the endpoint's own pipeline. */
  handler: Handler | undefined;
  onEnd(observed: Observed): void;
}

/** A replay is known by the very object that the API made, so nothing that a client sends can pass for one. */
const tickets = new WeakMap<Request, ReplayTicket>();

export function markReplay(request: Request, ticket: ReplayTicket): void {
  tickets.set(request, ticket);
}

export function replayOf(request: Request): ReplayTicket | undefined {
  return tickets.get(request);
}
