import { Hono, type MiddlewareHandler } from "hono";
import { bodyLimit } from "hono/body-limit";
import { digestText } from "../../shared/crypto.ts";
import { isIpHostname } from "../../shared/endpoint.ts";
import { edgeErrors } from "../../shared/errors/edge.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { hopHeader } from "../../shared/headers.ts";
import { verifyHop } from "../../shared/hop.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import type { CopyRequest } from "../../shared/link/copy.ts";
import { linkPath } from "../../shared/link/messages.ts";
import { shardAt } from "../coordinator/client.ts";
import type { Env } from "../platform/env.ts";
import { failureResponse } from "../platform/responses.ts";
import { edgeSettingsOf, settingsOf } from "../platform/settings.ts";
import { copyOperations } from "../resources/copy.ts";
import { explained } from "../store/full-disk.ts";
import { storeOf } from "../store/operations.ts";
import { requireStorageKey } from "../store/storage-key.ts";
import { relayCalls } from "./calls.ts";
import { doctorCalls } from "./doctor.ts";

const limitBody = bodyLimit({
  maxSize: edgeLimits.linkCallBytes,
  onError: () => {
    throw new CulvertError(edgeErrors.LINK_CALL_TOO_LARGE);
  },
});

const requireSignature: MiddlewareHandler<{ Bindings: Env }> = async (c, next) => {
  const facts = verifyHop(c.req.header(hopHeader), settingsOf(c.env).secrets);
  const { pathname, search } = new URL(c.req.url);
  if (facts.hop !== "link" || facts.method !== c.req.method || facts.target !== pathname + search) {
    throw new CulvertError(routingErrors.BAD_SIGNATURE);
  }
  await limitBody(c, async () => {
    if (facts.bodyHash !== digestText(await c.req.text(), "base64url"))
      throw new CulvertError(routingErrors.BAD_SIGNATURE);
    await next();
  });
};

/** What relays call. Every route here needs their signature. */
export const link = new Hono<{ Bindings: Env }>()
  .basePath(linkPath)
  .use(requireSignature)
  .post("/settings", async (c) => {
    const { relayUrl = "" } = await c.req.json<{ relayUrl?: string }>();
    if (!c.env.CULVERT_MODE && isIpHostname(URL.parse(relayUrl)?.hostname ?? "")) {
      throw new CulvertError(
        edgeErrors.RELAY_URL_IS_ADDRESS,
        `put a host name in proxy.advertise_url, not ${relayUrl}`,
      );
    }
    await requireStorageKey(c.env);
    c.executionCtx.waitUntil(storeOf(c.env).wake());
    return c.json(edgeSettingsOf(c.env));
  })
  .post("/copy", async (c) =>
    c.json(await copyOperations.copy(c.env, (await c.req.json<CopyRequest>()).digests)),
  )
  .get("/shards/:count/:index{[0-9]+}", (c) => {
    const { shards } = settingsOf(c.env);
    const index = Number(c.req.param("index"));
    if (Number(c.req.param("count")) !== shards || index >= shards)
      throw new CulvertError(routingErrors.NOT_FOUND);
    return shardAt(c.env, index).fetch(c.req.raw);
  })
  .route("/doctor", doctorCalls)
  .route("/", relayCalls);

link.notFound((c) => failureResponse(new CulvertError(routingErrors.NOT_FOUND), c.req.raw));
link.onError(async (error, c) => failureResponse(await explained(c.env, error), c.req.raw));
