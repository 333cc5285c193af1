import { generateRandomCodeVerifier, generateRandomNonce } from "oauth4webapi";
import { endpointHeaderOf } from "../../shared/catalogue/names.ts";
import { hostnameOf } from "../../shared/endpoint.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { oauthErrors } from "../../shared/errors/oauth.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { oauthLimits } from "../../shared/limits/oauth.ts";
import { allSessionCookies, type Gate, gateOf, sessionCookie } from "../../shared/modules/oauth/gate.ts";
import { admits, type Identity, noteUser } from "../../shared/modules/oauth/identity.ts";
import { type SignInOptions, signInPaths } from "../../shared/modules/oauth/sign-in.ts";
import { lifetimesOf } from "../../shared/modules/oauth/terms.ts";
import type { Exchange } from "../../shared/pipeline/exchange.ts";
import type { Layer, SignIns } from "../../shared/pipeline/front-door.ts";
import type { Answer } from "../../shared/pipeline/steps.ts";
import type { Env } from "../platform/env.ts";
import { settingsOf } from "../platform/settings.ts";
import { attempts, type HandOff, handOffs } from "./attempt.ts";
import { OAuthClient } from "./client.ts";
import { appOf } from "./providers/app.ts";
import { denialOf } from "./providers/identity.ts";
import { redirect, retryReply, signedOutReply } from "./replies.ts";
import { type Admission, endSession, judge, recall, sealTicket, type Visitor } from "./session-cache.ts";
import { signInsOf } from "./sign-ins.ts";
import type { Visit } from "./tables.ts";

/** The nonce slot that images and scripts share, so that a page full of them sets one cookie. */
const backgroundSlot = "bg";

/** The endpoint's origin, if the request shows it. With an endpoint header, the Host could be anyone's. */
function originOf({ env, request, client, endpoint }: Visitor): string | undefined {
  if (!/^[\w.-]+(:\d{1,5})?$/.test(client.host)) return undefined;
  const ownHost = `${endpoint}.${settingsOf(env).url.hostname}`;
  if (endpointHeaderOf(request) && hostnameOf(client.host) !== ownHost) return undefined;
  return `${client.scheme}://${client.host.toLowerCase()}`;
}

function returnTarget(target: string): string {
  const fits = (text: string): boolean =>
    text.startsWith("/") && text.length <= oauthLimits.returnTargetChars;
  return [target, target.split("?", 1)[0] ?? ""].find(fits) ?? "/";
}

/** Reuses the browser's nonce. A new one gets a name of its own, so that tabs opened together keep theirs. */
function browserNonce(exchange: Visitor, gate: Gate): [slot: string, value: string] {
  const destination = exchange.request.headers.get("sec-fetch-dest") ?? "document";
  const background = destination !== "document" && destination !== "iframe";
  const held = gate.nonceCookies
    .read(exchange)
    .find(
      ([slot, value]) =>
        /^[\w-]{1,8}=[\w-]{43}$/.test(`${slot}=${value}`) && background === (slot === backgroundSlot),
    );
  return held ?? [background ? backgroundSlot : generateRandomNonce().slice(0, 8), generateRandomNonce()];
}

/** Sends the browser to the provider. */
async function begin(exchange: Visitor, gate: Gate, forced: boolean): Promise<Answer> {
  const { env, request, client } = exchange;
  const origin = originOf(exchange);
  if (!origin || request.headers.has("upgrade")) throw new CulvertError(oauthErrors.SIGN_IN_REQUIRED);
  const provider = await OAuthClient.for(env, gate.terms.options);
  const [slot, browser] = browserNonce(exchange, gate);
  const proofs = { verifier: generateRandomCodeVerifier(), nonce: generateRandomNonce() };
  const state = await attempts.seal(env, {
    ...proofs,
    layer: gate.layer,
    audience: gate.audience[client.scheme],
    origin,
    target: forced ? "/" : returnTarget(client.target),
    redirectUri: provider.redirectUri,
    browser,
    forced,
    expiresAtMs: Date.now() + oauthLimits.signInMs,
  });
  const cookie = gate.nonceCookies.write(exchange, slot, browser, oauthLimits.signInMs);
  return redirect(await provider.authorizationUrl(state, proofs, forced), [cookie]);
}

function visitOf({ endpoint, request, client }: Visitor, origin: string): Visit {
  const { country, latitude, longitude } = client.platform ?? {};
  return {
    endpoint,
    public_url: origin,
    user_agent: request.headers.get("user-agent")?.slice(0, 512) ?? "",
    ip: client.ip,
    country: country ?? null,
    latitude: latitude ? Number(latitude) : null,
    longitude: longitude ? Number(longitude) : null,
  };
}

function denial(exchange: Visitor, identity: Identity): CulvertError {
  noteUser(exchange, identity);
  return new CulvertError(oauthErrors.SIGN_IN_DENIED, denialOf(identity));
}

/** Redeems the provider's answer, in the browser that began the attempt and no other. */
async function finish(exchange: Visitor, gate: Gate, handOff: HandOff | undefined): Promise<Answer> {
  const { env, client } = exchange;
  const { terms } = gate;
  const audience = gate.audience[client.scheme];
  const expired = new CulvertError(oauthErrors.SIGN_IN_EXPIRED);
  if (!handOff || handOff.expiresAtMs <= Date.now()) throw expired;
  const { attempt, answer } = handOff;
  const sameBrowser = gate.nonceCookies.read(exchange).some(([, value]) => value === attempt.browser);
  if (!sameBrowser || attempt.audience !== audience || attempt.origin !== originOf(exchange)) throw expired;
  const provider = await OAuthClient.for(env, terms.options);
  if (provider.redirectUri !== attempt.redirectUri) throw expired;

  const tokens = await provider.redeem(new URLSearchParams(answer), attempt);
  const identity = await provider.identify(tokens);
  if (attempt.forced) await endSessions(exchange, gate);
  if (!admits(terms.options, identity)) throw denial(exchange, identity);
  noteUser(exchange, identity);

  const { name, server } = provider.provider;
  const grant = {
    identity,
    tokens,
    scopes: provider.scopes,
    checkedAtMs: Date.now(),
    checkedVersion: terms.version,
  };
  const id = await signInsOf(env).create(
    { name, url: server.issuer },
    grant,
    terms,
    visitOf(exchange, attempt.origin),
  );
  const ticket = await sealTicket(env, { id, audience });
  const cookie = gate.sessionCookies.write(exchange, gate.layer, ticket, lifetimesOf(terms.options).lifeMs);
  return redirect(attempt.origin + attempt.target, [cookie]);
}

/** Ends the browser's sign-ins of both layers, and gives the cookies that clear them. */
async function endSessions(exchange: Visitor, gate: Gate): Promise<string[]> {
  const held = allSessionCookies(exchange, gate);
  for (const cookie of held.values()) await endSession(exchange.env, cookie);
  return [...held.keys()].map((slot) => gate.sessionCookies.write(exchange, slot, "", 0));
}

async function signOut(exchange: Visitor, gate: Gate): Promise<Answer> {
  return signedOutReply(await endSessions(exchange, gate));
}

/** Errors that signing in again may cure. */
const retryable = [oauthErrors.SIGN_IN_DENIED, oauthErrors.SIGN_IN_EXPIRED, oauthErrors.SIGN_IN_REFUSED];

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

export async function decide(exchange: Visitor, gate: Gate): Promise<Admission | Answer> {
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
  const gate = gateOf(appOf(env, options), options, endpoint, layer);
  return {
    clientId: gate.app.clientId,
    recall(exchange: Exchange & Visitor): Admission | undefined {
      const cookie = sessionCookie(exchange, gate);
      const known = cookie ? recall(exchange, gate, cookie) : undefined;
      return known && admitted(exchange, known);
    },
    decide: (exchange: Exchange & Visitor) => decide(exchange, gate),
  };
}
