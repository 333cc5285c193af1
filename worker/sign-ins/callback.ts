import { type Context, Hono } from "hono";
import { CulvertError } from "../../shared/errors/error.ts";
import { oauthErrors } from "../../shared/errors/oauth.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { oauthLimits } from "../../shared/limits/oauth.ts";
import { signInPaths } from "../../shared/modules/oauth/sign-in.ts";
import type { Env } from "../platform/env.ts";
import { answerResponse, errorResponse } from "../platform/responses.ts";
import { attempts, handOffs } from "./attempt.ts";
import { callbackPath } from "./client.ts";
import { redirect } from "./replies.ts";

const answerFields = new Set(["code", "iss", "error", "error_description"]);

/** Only the endpoint's host has the cookie that proves the browser, so the code is redeemed there. */
async function handOff({ env, req }: Context<{ Bindings: Env }>): Promise<Response> {
  const { pathname, searchParams } = new URL(req.url);
  const attempt = await attempts.open(env, searchParams.get("state"));
  if (!attempt || new URL(attempt.redirectUri).pathname !== pathname) {
    return errorResponse(new CulvertError(oauthErrors.SIGN_IN_EXPIRED), req.raw);
  }
  const answer = [...searchParams].filter(([name]) => answerFields.has(name));
  const expiresAtMs = Math.min(attempt.expiresAtMs, Date.now() + oauthLimits.handOffMs);
  const sealed = await handOffs.seal(env, { attempt, answer, expiresAtMs });
  return answerResponse(redirect(`${attempt.origin}${signInPaths.handOff}?answer=${sealed}`));
}

/** Served at `culvert-auth.DOMAIN`. */
export const oauthCallback = new Hono<{ Bindings: Env }>()
  .get(`${callbackPath}/:issuer?`, handOff)
  .all("*", ({ req }) => errorResponse(new CulvertError(routingErrors.NOT_FOUND), req.raw));
