import { CulvertError } from "../../../shared/errors/error.ts";
import { oauthErrors } from "../../../shared/errors/oauth.ts";
import { oauthLimits } from "../../../shared/limits/oauth.ts";
import { readAtMost } from "../../../shared/read-at-most.ts";
import type { Env } from "../../platform/env.ts";

export type Json = Record<string, unknown>;

/** The provider could not say. A sign-in outlives this. */
export function unavailable(detail: string): CulvertError {
  return new CulvertError(oauthErrors.IDENTITY_PROVIDER_UNAVAILABLE, detail);
}

/** The provider said no. A sign-in ends with this. */
export function refused(detail: string): CulvertError {
  return new CulvertError(oauthErrors.SIGN_IN_REFUSED, detail.slice(0, 500));
}

/**
 * Where a provider's URL is really found. Under `culvert dev` alone, plain HTTP is allowed, and
 * CULVERT_OAUTH_STAND_IN takes every `https://HOST/PATH` as `STAND_IN/HOST/PATH`.
 */
export function locate(env: Env, address: string | undefined): URL {
  const dev = env.CULVERT_MODE === "dev";
  const url = address && URL.canParse(address) ? new URL(address) : undefined;
  if (dev && url?.protocol === "http:") return url;
  if (url?.protocol !== "https:") throw unavailable("one of its addresses is not an https URL");
  const standIn = dev && env.CULVERT_OAUTH_STAND_IN;
  return standIn ? new URL(`${standIn}/${url.host}${url.pathname}${url.search}`) : url;
}

export interface Call {
  method?: string;
  headers: Record<string, string>;
  body?: URLSearchParams;
}

/** One call to a provider, bounded in time and size. No redirect is followed, as it would carry secrets on. */
export async function callProvider(env: Env, address: string, call: Call): Promise<Response> {
  const url = locate(env, address);
  const { host } = new URL(address);
  try {
    const response = await fetch(url, {
      method: call.method,
      headers: { accept: "application/json", ...call.headers, "user-agent": "culvert" },
      body: call.body,
      redirect: "manual",
      signal: AbortSignal.timeout(oauthLimits.providerTimeoutMs),
    });
    const { bytes: body, whole } = await readAtMost(response.body, oauthLimits.providerReplyBytes);
    if (!whole) throw unavailable(`${host} sent too large an answer`);
    const { status, headers } = response;
    if (status >= 500 || status === 429) throw unavailable(`${host} answered ${status}`);
    return new Response(body.length > 0 ? body : null, { status, headers });
  } catch (error) {
    throw error instanceof CulvertError ? error : unavailable(`${host} did not answer`);
  }
}

export async function jsonOf<Body extends object = Json>(response: Response): Promise<Body> {
  const body: unknown = await response.json().catch(() => undefined);
  if (typeof body === "object" && body !== null) return body as Body;
  throw unavailable(`it answered ${response.status} with no JSON`);
}

/** Facebook's codes for downtime and throttling, which can come with the same status as a dead token. */
const passingFaults = [1, 2, 4, 17, 341];

/** Reads a resource as the user. Amazon and Facebook answer 400 to a dead token; the rest, 401. */
export async function getAsUser(
  env: Env,
  address: string,
  accessToken: string,
  headers: Record<string, string> = {},
): Promise<Response> {
  const authorization = `Bearer ${accessToken}`;
  const response = await callProvider(env, address, { headers: { ...headers, authorization } });
  if (response.ok) return response;
  const detail = `${new URL(address).host} answered ${response.status} when asked about the user`;
  const { error } = await jsonOf(response).catch((): Json => ({}));
  const passing = passingFaults.includes(Number((error as Json | undefined)?.code));
  throw (response.status === 400 || response.status === 401) && !passing
    ? refused(detail)
    : unavailable(detail);
}
