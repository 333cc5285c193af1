import { Hono } from "hono";
import type { TunnelClaim } from "../../shared/link/access.ts";
import type { Env } from "../platform/env.ts";
import { accessOperations } from "../resources/access.ts";
import { credentials } from "../resources/kinds/credentials.ts";
import { hashToken, isToken } from "../store/secrets.ts";

/** Signed calls from relays, under /_culvert/v1/link/access. */
export const accessCalls = new Hono<{ Bindings: Env }>();

accessCalls.post("/token", async (c) => {
  const { token, clientIp } = await c.req.json<{ token: string; clientIp: string }>();
  const proof = {
    tokenHash: hashToken(token),
    wellFormed: isToken(token, credentials.tokenPrefix as string),
  };
  return c.json(await accessOperations.identifyAgent(c.env, proof, clientIp));
});

accessCalls.post("/ssh-key", async (c) => {
  const { publicKey, clientIp } = await c.req.json<{ publicKey: string; clientIp: string }>();
  return c.json(await accessOperations.identifyAgent(c.env, { publicKey }, clientIp));
});

accessCalls.post("/tunnels", async (c) => {
  return c.json(await accessOperations.checkTunnels(c.env, await c.req.json<TunnelClaim[]>()));
});
