import { CulvertError } from "../../shared/errors/error.ts";
import { oauthErrors } from "../../shared/errors/oauth.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { type SignInOptions, signInPaths } from "../../shared/modules/oauth/sign-in.ts";
import type { Layer, SignIns } from "../../shared/pipeline/front-door.ts";
import type { Answer } from "../../shared/pipeline/steps.ts";
import type { Env } from "../platform/env.ts";
import { handOffs } from "./attempt.ts";
import { begin, denial, finish, signOut } from "./flow.ts";
import { type Gate, gateOf, type Visitor } from "./gate.ts";
import { noteUser } from "./identity-headers.ts";
import { retryReply } from "./replies.ts";
import { type Admission, judge, recall } from "./session-cache.ts";

/** Errors that signing in again may cure. */
const retryable = [oauthErrors.SIGN_IN_DENIED, oauthErrors.SIGN_IN_EXPIRED, oauthErrors.SIGN_IN_REFUSED];

function sessionCookie(exchange: Visitor, gate: Gate): string | undefined {
  return gate.sessionCookies.read(exchange).find(([slot]) => slot === gate.layer)?.[1];
}

/** Undefined for a hand-off that the endpoint's other sign-in must finish. */
async function serveOwnPath(exchange: Visitor, gate: Gate): Promise<Answer | undefined> {
  const [path, query] = exchange.client.target.split("?", 2);
  if (path === signInPaths.login) return begin(exchange, gate, true);
  if (path === signInPaths.logout) return signOut(exchange, gate);
  if (path !== signInPaths.handOff)
    throw new CulvertError(routingErrors.NOT_FOUND, "paths under /auth/ are for signing in");
  const handOff = await handOffs.open(exchange.env, new URLSearchParams(query).get("answer"));
  return handOff && handOff.attempt.layer !== gate.layer ? undefined : finish(exchange, gate, handOff);
}

function admitted(exchange: Visitor, admission: Admission): Admission {
  noteUser(exchange, admission.identity);
  return admission;
}

async function decide(exchange: Visitor, gate: Gate): Promise<Admission | Answer> {
  try {
    const answer =
      exchange.client.target.startsWith(signInPaths.prefix) && (await serveOwnPath(exchange, gate));
    if (answer) return answer;
    const cookie = sessionCookie(exchange, gate);
    const outcome = cookie ? await judge(exchange, gate, cookie) : undefined;
    if (outcome?.verdict === "allowed") return admitted(exchange, outcome);
    if (outcome?.verdict === "denied") throw denial(exchange, outcome.identity);
    if (outcome?.verdict === "failed") throw CulvertError.fromJSON(outcome.error);
    return await begin(exchange, gate, false);
  } catch (error) {
    if (!(error instanceof CulvertError && retryable.includes(error.kind))) throw error;
    return retryReply(error, exchange.request);
  }
}

/** What the `oauth` and `oidc` modules ask of the worker. */
export function signInsFor(env: Env, options: SignInOptions, endpoint: string, layer: Layer): SignIns {
  const gate = gateOf({ env, endpoint }, options, layer);
  return {
    clientId: gate.app.clientId,
    recall(exchange: Visitor): Admission | undefined {
      const cookie = sessionCookie(exchange, gate);
      const known = cookie ? recall(exchange, gate, cookie) : undefined;
      return known && admitted(exchange, known);
    },
    decide: (exchange: Visitor) => decide(exchange, gate),
  };
}
