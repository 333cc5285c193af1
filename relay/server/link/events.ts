import { Counter } from "prom-client";
import type { Feature } from "../core/context.ts";
import { ConnectionReporter } from "./connection-reporter.ts";

/** Reports closed raw connections to the edge, for as long as somebody subscribes to them. */
export const startEvents: Feature = async (relay) => {
  const { edge } = relay;
  if (!edge) return undefined;
  const dropped = new Counter({
    name: "culvert_connection_events_dropped_total",
    help: "Closed connections that were not reported, because too many were waiting for the edge.",
    registers: [relay.metrics],
  });
  const reporter: ConnectionReporter = new ConnectionReporter({
    send: (batch) => edge.call("events/connections", batch),
    onInterest(wanted) {
      relay.reportConnection = wanted ? (connection) => reporter.add(connection) : undefined;
    },
    onDrop: () => dropped.inc(),
    onError: (error) => relay.log.debug({ err: error }, "cannot report closed connections"),
  });
  edge.onChange(() => reporter.ask());
  if (edge.connected) reporter.ask();
  return { close: () => reporter.close() };
};
