import { randomBytes } from "node:crypto";
import { serialize } from "hono/utils/cookie";
import { apiErrors } from "../../shared/errors/api.ts";
import { dashboardErrors } from "../../shared/errors/dashboard.ts";
import { CulvertError, type ErrorKind } from "../../shared/errors/error.ts";
import { dashboardLimits } from "../../shared/limits/dashboard.ts";
import { signIn } from "../api/sign-in.ts";
import { clientOf } from "../platform/client.ts";
import type { Env } from "../platform/env.ts";
import { seal, unseal } from "../platform/sealing.ts";
import type { KeyProof } from "../resources/access.ts";
import { sessionOperations } from "../resources/dashboard-sessions.ts";
import type { Principal } from "../store/context.ts";
import { hashToken } from "../store/secrets.ts";
import { proofHeader } from "./browser/data/shapes.ts";

/*
 * A sign-in has two halves: a sealed HttpOnly cookie, and a random proof that the page keeps in its origin's
 * storage. A cookie alone is not enough. Over plain http a sibling host can plant one, and on any scheme
 * browsers send it to every port of the host name. The Store lists the sign-ins that have not ended.
 */

const purpose = "dashboard.session.v1";

interface Session {
  apiKeyId: string;
  proofHash: string;
  expiresAtMs: number;
}

/** The port is in the name so that two edges on one machine keep their sign-ins apart. */
function cookieName({ protocol, port }: URL): string {
  return `${protocol === "https:" ? "__Host-" : ""}culvert-dashboard${port && `-${port}`}`;
}

function cookie(request: Request, value: string, lifeMs: number): string {
  const url = new URL(request.url);
  return serialize(cookieName(url), value, {
    path: "/",
    httpOnly: true,
    secure: url.protocol === "https:",
    sameSite: "Strict",
    maxAge: lifeMs / 1000,
  });
}

async function principalOf(
  request: Request,
  env: Env,
  key: KeyProof,
  unknown: ErrorKind,
): Promise<Principal> {
  try {
    return await signIn(env, key, clientOf(request, env).ip, "Dashboard");
  } catch (error) {
    const isUnknown = error instanceof CulvertError && error.code === apiErrors.API_UNAUTHORIZED.code;
    throw isUnknown ? new CulvertError(unknown) : error;
  }
}

export async function startSession(
  request: Request,
  env: Env,
  apiKey: string,
): Promise<{ proof: string; setCookie: string }> {
  const key = { tokenHash: hashToken(apiKey) };
  const { apiKeyId } = await principalOf(request, env, key, dashboardErrors.DASHBOARD_KEY);
  const proof = randomBytes(24).toString("base64url");
  const { sessionMs } = dashboardLimits;
  const session: Session = { apiKeyId, proofHash: hashToken(proof), expiresAtMs: Date.now() + sessionMs };
  // The new cookie overwrites this browser's last, which could then never be signed out.
  await endSession(request, env);
  await sessionOperations.openSession(env, session.proofHash, apiKeyId, session.expiresAtMs);
  return { proof, setCookie: cookie(request, await seal(env, purpose, session), sessionMs) };
}

/** Ends the request's sign-in, if it has one. Resolves to a Set-Cookie value. */
export async function endSession(request: Request, env: Env): Promise<string> {
  const session = await sessionOf(request, env);
  if (session) await sessionOperations.closeSession(env, session.proofHash);
  return cookie(request, "", 0);
}

/** Who is signed in. Rejects if nobody is. */
export async function resumeSession(request: Request, env: Env): Promise<Principal> {
  const session = await sessionOf(request, env);
  if (!session) throw new CulvertError(dashboardErrors.DASHBOARD_SIGNED_OUT);
  const { apiKeyId, proofHash } = session;
  return principalOf(request, env, { apiKeyId, proofHash }, dashboardErrors.DASHBOARD_SIGNED_OUT);
}

/** The unexpired sign-in of which the request has both halves. It may have been signed out. */
async function sessionOf(request: Request, env: Env): Promise<Session | undefined> {
  const prefix = `${cookieName(new URL(request.url))}=`;
  const proofHash = hashToken(request.headers.get(proofHeader) ?? "");
  // A planted cookie of the same name may come before the real one.
  const pairs = (request.headers.get("cookie") ?? "")
    .split(/;\s*/)
    .filter((pair) => pair.startsWith(prefix))
    .slice(-dashboardLimits.sessionCookies);
  for (const pair of pairs) {
    const session = await unseal<Session>(env, purpose, pair.slice(prefix.length)).catch(() => undefined);
    if (session?.proofHash === proofHash && session.expiresAtMs > Date.now()) return session;
  }
  return undefined;
}
