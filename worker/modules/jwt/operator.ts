import { CulvertError } from "../../../shared/errors/error.ts";
import { moduleErrors } from "../../../shared/errors/modules.ts";
import { jwtSchema } from "../../../shared/policy/jwt.ts";
import { describeProblem } from "../../../shared/policy/problem.ts";
import type { Env } from "../../env.ts";
import type { Middleware } from "../../proxy/exchange.ts";
import { jwt } from "./index.ts";

const prefix = "CULVERT_PROXY_AUTH_";
const built = new WeakMap<Env, Middleware[]>();

function build(env: Env): Middleware[] {
  const options: Record<string, unknown> = {};
  const jwks: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(env)) {
    if (!name.startsWith(prefix) || value === undefined) continue;
    const key = name.slice(prefix.length).toLowerCase();
    if (key.startsWith("jwks_")) options.jwks = Object.assign(jwks, { [key.slice("jwks_".length)]: value });
    else options[key] = value;
  }
  if (Object.keys(options).length === 0) return [];
  const result = jwtSchema.safeParse(options);
  if (result.success) return [jwt(result.data, { env })];
  const problem = describeProblem(result.error, "the variables");
  return [() => Promise.reject(new CulvertError(moduleErrors.PROXY_AUTH_MISCONFIGURED, problem))];
}

/** The check that the CULVERT_PROXY_AUTH_* variables put on every endpoint. A mistake in them admits nobody. */
export function operatorJwt(env: Env): Middleware[] {
  const checks = built.get(env) ?? build(env);
  built.set(env, checks);
  return checks;
}
