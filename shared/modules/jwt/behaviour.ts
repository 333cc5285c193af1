import { CulvertError } from "../../errors/error.ts";
import type { FrontDoor, Scope } from "../../pipeline/front-door.ts";
import { refusal, type Step } from "../../pipeline/steps.ts";
import { describeProblem } from "../../problem.ts";
import { bearerToken, requireEndpoint, TokenVerifier } from "../../tokens.ts";
import { step as denyAll } from "../deny/behaviour.ts";
import { errors, jwt, type Options } from "./definition.ts";

/** Piko's proxy authentication. */
export function step({ jwks, ...keys }: Options, { door }: Pick<Scope, "door">): Step {
  if (jwks && !/^https:/i.test(jwks.endpoint) && !door.development) {
    return denyAll("its jwks.endpoint must be an https URL");
  }
  const verifier = new TokenVerifier({
    ...keys,
    jwks: jwks && {
      endpoint: jwks.endpoint,
      cacheTtlMs: jwks.cache_ttl * 1000,
      timeoutMs: jwks.timeout * 1000,
      fetch: door.fetch,
    },
  });
  return async (exchange) => {
    const { request, notes } = exchange;
    notes["jwt.decision"] = "block";
    try {
      const text = bearerToken(
        request.headers.get("x-piko-authorization"),
        request.headers.get("authorization"),
      );
      requireEndpoint(await verifier.verify(text), exchange.endpoint, door.baseDomain);
    } catch (error) {
      if (!(error instanceof CulvertError && error.kind.status === 401)) throw error;
      return refusal(exchange, error, { "www-authenticate": "Bearer" });
    }
    notes["jwt.decision"] = "allow";
  };
}

const prefix = "CULVERT_PROXY_AUTH_";

/** The check that the CULVERT_PROXY_AUTH_* variables put on every endpoint. A mistake in them admits nobody. */
export function everywhere(door: FrontDoor): Step | undefined {
  const options: Record<string, unknown> = {};
  const jwks: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(door.variables)) {
    if (!name.startsWith(prefix) || value === undefined) continue;
    const key = name.slice(prefix.length).toLowerCase();
    if (key.startsWith("jwks_")) options.jwks = Object.assign(jwks, { [key.slice("jwks_".length)]: value });
    else options[key] = value;
  }
  if (Object.keys(options).length === 0) return undefined;
  const result = jwt.options.safeParse(options);
  if (result.success) return step(result.data, { door });
  const problem = describeProblem(result.error, "the variables");
  return () => {
    throw new CulvertError(errors.PROXY_AUTH_MISCONFIGURED, problem);
  };
}
