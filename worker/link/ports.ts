import { Hono } from "hono";
import {
  type AddressClaim,
  type AddressRelease,
  type ConnectionRules,
  connectionRules,
  type OrderResult,
} from "../../shared/link/ports.ts";
import { lookupRoute } from "../coordinator/client.ts";
import type { Env } from "../platform/env.ts";
import { orderOperations } from "../resources/certificates/orders.ts";
import { leaseOperations } from "../resources/leases.ts";
import { gateOperations } from "../resources/sites.ts";

/** `key` is `ENDPOINT,POLICY_ID`. Null unless the endpoint is served with that very policy. */
async function agentRules(env: Env, key: string): Promise<ConnectionRules | null> {
  const [endpoint = "", policyId] = key.split(",");
  const route = await lookupRoute(env, endpoint);
  if (!route?.policy || route.policyId !== policyId) return null;
  const ids = route.policy.mutual_tls?.authorities.map(({ id }) => id);
  return connectionRules(route.policy, ids && (await gateOperations.authorities(env, ids)));
}

/** Signed calls from relays, under /_culvert/v1/link/ports. */
export const portCalls = new Hono<{ Bindings: Env }>();

portCalls.post("/gates", async (c) =>
  c.json(await gateOperations.gates(c.env, await c.req.json<string[]>())),
);

portCalls.post("/agent-rules", async (c) => {
  const keys = await c.req.json<string[]>();
  return c.json(await Promise.all(keys.map((key) => agentRules(c.env, key))));
});

portCalls.post("/claim", async (c) =>
  c.json(await leaseOperations.claimAddress(c.env, await c.req.json<AddressClaim>())),
);

portCalls.post("/release", async (c) => {
  await leaseOperations.releaseAddress(c.env, await c.req.json<AddressRelease>());
  return c.body(null, 204);
});

portCalls.post("/want-certificate", async (c) => {
  const { hostname } = await c.req.json<{ hostname: string }>();
  return c.json(await orderOperations.wantCertificate(c.env, hostname));
});

portCalls.post("/take-order", async (c) => {
  const { directoryUrl, ownHosts } = await c.req.json<{ directoryUrl: string; ownHosts: string[] }>();
  return c.json(await orderOperations.takeOrder(c.env, directoryUrl, ownHosts));
});

portCalls.post("/offer-challenge", async (c) => {
  const body = await c.req.json<{ leaseId: string; token: string; keyAuthorization: string }>();
  await orderOperations.offerChallenge(c.env, body.leaseId, body.token, body.keyAuthorization);
  return c.body(null, 204);
});

portCalls.post("/answer-challenge", async (c) => {
  const { hostname, token } = await c.req.json<{ hostname: string; token: string }>();
  return c.json(await orderOperations.answerChallenge(c.env, hostname, token));
});

portCalls.post("/finish-order", async (c) => {
  const { leaseId, result } = await c.req.json<{ leaseId: string; result: OrderResult }>();
  await orderOperations.finishOrder(c.env, leaseId, result);
  return c.body(null, 204);
});
