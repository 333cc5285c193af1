import { type Handler, Hono } from "hono";
import { urlAtEdge } from "../../shared/endpoint.ts";
import { type ConnectionRules, connectionRules, type OrderResult } from "../../shared/link/ports.ts";
import { lookupRoute } from "../coordinator/client.ts";
import type { Env } from "../platform/env.ts";
import { settingsOf } from "../platform/settings.ts";
import { accessOperations } from "../resources/access.ts";
import { orderOperations } from "../resources/certificates/orders.ts";
import { credentials } from "../resources/kinds/credentials.ts";
import { leaseOperations } from "../resources/leases.ts";
import { askSite, gateOperations } from "../resources/sites.ts";
import { hashToken, isToken } from "../store/secrets.ts";
import { addTallies, keepCaptures, queueConnections, queueRequests } from "./reports.ts";
import { decideForRelay, syncSignIns } from "./sign-ins.ts";

/** A POST of JSON, answered with JSON, or with 204 if `answer` gives nothing. */
function call<Body>(answer: (env: Env, body: Body) => Promise<unknown>): Handler<{ Bindings: Env }> {
  return async (c) => {
    const result = await answer(c.env, await c.req.json<Body>());
    return result === undefined ? c.body(null, 204) : c.json(result);
  };
}

/** What relays ask about agents, ports, certificates and sign-ins, and the events that they report. */
export const relayCalls = new Hono<{ Bindings: Env }>()
  .post("/public-url", call(publicUrl))
  .post("/access/token", call(identifyToken))
  .post("/access/ssh-key", call(identifyKey))
  .post("/access/tunnels", call(accessOperations.checkTunnels))
  .post("/events/connections", call(queueConnections))
  .post("/events/requests", call(queueRequests))
  .post("/events/captures", call(keepCaptures))
  .post("/events/tallies", call(addTallies))
  .post("/sign-ins/sync", call(syncSignIns))
  .post("/sign-ins/decide", async (c) =>
    c.json(await decideForRelay({ env: c.env, context: c.executionCtx }, await c.req.json())),
  )
  .post("/ports/gates", call(gateOperations.gates))
  .post(
    "/ports/agent-rules",
    call((env, keys: string[]) => Promise.all(keys.map((key) => agentRules(env, key)))),
  )
  .post("/ports/claim", call(leaseOperations.claimAddress))
  .post("/ports/release", call(leaseOperations.releaseAddress))
  .post(
    "/ports/want-certificate",
    call((env, { hostname }: Texts<"hostname">) => orderOperations.wantCertificate(env, hostname)),
  )
  .post(
    "/ports/take-order",
    call((env, body: { directoryUrl: string; ownHosts: string[] }) =>
      orderOperations.takeOrder(env, body.directoryUrl, body.ownHosts),
    ),
  )
  .post(
    "/ports/offer-challenge",
    call((env, body: Texts<"leaseId" | "token" | "keyAuthorization">) =>
      orderOperations.offerChallenge(env, body.leaseId, body.token, body.keyAuthorization),
    ),
  )
  .post(
    "/ports/answer-challenge",
    call((env, body: Texts<"hostname" | "token">) =>
      orderOperations.answerChallenge(env, body.hostname, body.token),
    ),
  )
  .post(
    "/ports/finish-order",
    call((env, body: { leaseId: string; result: OrderResult }) =>
      orderOperations.finishOrder(env, body.leaseId, body.result),
    ),
  );

type Texts<Name extends string> = Record<Name, string>;

/** A name with dots has a URL only if a reserved domain leads to it. */
async function publicUrl(env: Env, { endpoint }: Texts<"endpoint">): Promise<{ url?: string }> {
  const { url } = settingsOf(env);
  for (const hostname of [endpoint, `${endpoint}.${url.hostname}`]) {
    if ((await askSite(env, { hostname }))?.endpoint === endpoint) return { url: urlAtEdge(url, hostname) };
  }
  return {};
}

function identifyToken(env: Env, { token, clientIp }: Texts<"token" | "clientIp">): Promise<{ id: string }> {
  const wellFormed = isToken(token, credentials.tokenPrefix as string);
  return accessOperations.identifyAgent(env, { tokenHash: hashToken(token), wellFormed }, clientIp);
}

function identifyKey(env: Env, body: Texts<"publicKey" | "clientIp">): Promise<{ id: string }> {
  return accessOperations.identifyAgent(env, { publicKey: body.publicKey }, body.clientIp);
}

/** `key` is `ENDPOINT,POLICY_ID`. Null unless the endpoint is served with that very policy. */
async function agentRules(env: Env, key: string): Promise<ConnectionRules | null> {
  const [endpoint = "", policyId] = key.split(",");
  const route = await lookupRoute(env, endpoint);
  if (!route?.policy || route.policyId !== policyId) return null;
  const ids = route.policy.mutual_tls?.authorities.map(({ id }) => id);
  return connectionRules(route.policy, ids && (await gateOperations.authorities(env, ids)));
}
