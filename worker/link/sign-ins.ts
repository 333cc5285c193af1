import { Buffer } from "node:buffer";
import { CulvertError } from "../../shared/errors/error.ts";
import type {
  DecideRequest,
  Decision,
  SignInNews,
  SignInReport,
  SyncAnswer,
  SyncRequest,
} from "../../shared/link/sign-ins.ts";
import { appNameOf, gateOf, termsOf } from "../../shared/modules/oauth/gate.ts";
import { lookupRoute } from "../coordinator/client.ts";
import type { Env, Invocation } from "../platform/env.ts";
import { deriveKey } from "../platform/sealing.ts";
import { askSite } from "../resources/sites.ts";
import { decide } from "../sign-ins/flow.ts";
import { appOf } from "../sign-ins/providers/app.ts";
import { cookiePurpose } from "../sign-ins/session-cache.ts";
import { signInsOf } from "../sign-ins/sign-ins.ts";

async function takeReport(env: Env, report: SignInReport | undefined): Promise<void> {
  if (report?.activity.length || report?.signedOut.length) await signInsOf(env).takeReport(report);
}

/** The versions of an endpoint's terms under which its service gets tokens. A stored sign-in does not name its app. */
async function versionsWithTokens(env: Env, endpoint: string): Promise<string[]> {
  const site = await askSite(env, { endpoint });
  const names = [endpoint, site?.wildcard ?? []].flat();
  const routes = await Promise.all(names.map((name) => lookupRoute(env, name)));
  return [site?.policies.http, site?.policies.https, ...routes.map((route) => route?.policy)]
    .flatMap((policy) => [policy?.oauth ?? [], policy?.oidc ?? []].flat())
    .filter((options) => !appNameOf(env, options).managed)
    .map((options) => termsOf(options).version);
}

export async function syncSignIns(env: Env, { report, ...question }: SyncRequest): Promise<SyncAnswer> {
  // With a full disk, a relay must still hear of revocations.
  const reported = await takeReport(env, report).then(
    () => true,
    () => false,
  );
  // The types of a Durable Object's calls widen tuples to arrays.
  const news = (await signInsOf(env).news(question)) as unknown as SignInNews;
  const versions = new Map<string, Promise<string[]>>();
  for (const { endpoint } of news.signIns) {
    if (!versions.has(endpoint))
      versions.set(
        endpoint,
        versionsWithTokens(env, endpoint).catch(() => []),
      );
  }
  const signIns = [];
  for (const signIn of news.signIns) {
    const shared = (await versions.get(signIn.endpoint))?.includes(signIn.checkedVersion);
    signIns.push(shared ? signIn : { ...signIn, tokens: undefined, tokensUntilMs: 0 });
  }
  const needsKey = signIns.length > 0 || news.activity.length > 0;
  const cookieKey = needsKey ? Buffer.from(deriveKey(env, cookiePurpose)).toString("base64url") : undefined;
  return { ...news, signIns, reported, cookieKey };
}

/** Takes one request at a relay's front door through the sign-in flow. */
export async function decideForRelay(
  { env, context }: Invocation,
  { endpoint, layer, options, client, method, headers, report }: DecideRequest,
): Promise<Decision> {
  const get = (name: string): string | null => headers[name] ?? null;
  const request = { method, headers: { get, has: (name: string) => get(name) !== null } };
  const notes = {};
  await takeReport(env, report);
  try {
    const gate = gateOf(appOf(env, options), options, endpoint, layer);
    const outcome = await decide({ env, context, endpoint, client, request, notes }, gate);
    if ("status" in outcome) return { outcome, notes };
    const { identity, tokens, untilMs } = outcome;
    return { outcome: { identity, tokens, untilMs }, notes };
  } catch (error) {
    if (!(error instanceof CulvertError)) throw error;
    return { outcome: { error: error.toJSON() }, notes };
  }
}
