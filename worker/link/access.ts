import { Hono } from "hono";
import type { TunnelClaim } from "../../shared/link/access.ts";
import { credentials } from "../api/resources/credentials.ts";
import type { Env } from "../env.ts";
import { inStore } from "../store/client.ts";
import { hashToken, isToken } from "../store/secrets.ts";

/** Signed calls from relays, under /_culvert/v1/link/access. */
export const accessCalls = new Hono<{ Bindings: Env }>();

accessCalls.post("/token", async (c) => {
  const { token, clientIp } = await c.req.json<{ token: string; clientIp: string }>();
  const proof = {
    tokenHash: hashToken(token),
    wellFormed: isToken(token, credentials.tokenPrefix as string),
  };
  return c.json(await inStore(c.env, "identifyAgent", proof, clientIp));
});

accessCalls.post("/ssh-key", async (c) => {
  const { publicKey, clientIp } = await c.req.json<{ publicKey: string; clientIp: string }>();
  return c.json(await inStore(c.env, "identifyAgent", { publicKey }, clientIp));
});

accessCalls.post("/tunnels", async (c) => {
  return c.json(await inStore(c.env, "checkTunnels", await c.req.json<TunnelClaim[]>()));
});
