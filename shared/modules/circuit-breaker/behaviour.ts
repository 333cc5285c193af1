import { BoundedMap } from "../../cache/bounded-map.ts";
import { edgeErrors } from "../../errors/edge.ts";
import { CulvertError } from "../../errors/error.ts";
import { routingErrors } from "../../errors/routing.ts";
import { moduleLimits } from "../../limits/modules.ts";
import type { Scope } from "../../pipeline/front-door.ts";
import { refusal, retryAfter, type Step } from "../../pipeline/steps.ts";
import { Breaker } from "./breaker.ts";
import { errors, type Options } from "./definition.ts";

// Outside the step, so that compiling the policy again does not close an open circuit.
const breakers = new BoundedMap<string, Breaker>(moduleLimits.circuitBreakers);

/** Errors that say nothing about the service's health. */
const notTheService = new Set([
  routingErrors.NO_UPSTREAM.code,
  routingErrors.STALE_ROUTE.code,
  routingErrors.INTERNAL.code,
  // Also what an upload that the client abandons looks like.
  edgeErrors.RELAY_UNREACHABLE.code,
  errors.CIRCUIT_OPEN.code,
]);

export function step(options: Options, { endpoint, layer }: Scope): Step {
  const key = JSON.stringify([endpoint, layer, options]);
  return (exchange) => {
    const breaker = breakers.get(key) ?? breakers.set(key, new Breaker(options));
    const decision = breaker.admit(Date.now());
    exchange.notes["circuit_breaker.decision"] = decision;
    if (decision === "block") {
      return refusal(exchange, new CulvertError(errors.CIRCUIT_OPEN), retryAfter(breaker.waitMs(Date.now())));
    }
    return ({ status, headers }) => {
      // A client must not be able to open the circuit for everyone by hanging up, nor close it with a bad request.
      if (exchange.clientLeft || (status < 500 && !exchange.backend)) return;
      if (notTheService.has(headers.get("culvert-error-code") ?? "")) return;
      breaker.record(decision, status >= 500, Date.now());
    };
  };
}
