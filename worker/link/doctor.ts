import { Hono } from "hono";
import { deployErrors } from "../../shared/errors/deploy.ts";
import { CulvertError, type ErrorBody } from "../../shared/errors/error.ts";
import { storageErrors } from "../../shared/errors/storage.ts";
import { hopHeader, relayErrorHeader } from "../../shared/headers.ts";
import { signHop } from "../../shared/hop.ts";
import { deployLimits } from "../../shared/limits/deploy.ts";
import {
  doctorEndpoint,
  doctorHeader,
  type EdgeReport,
  type ProbeResult,
  storageKeyMark,
} from "../../shared/link/doctor.ts";
import { version } from "../../shared/version.ts";
import { listRelays } from "../coordinator/client.ts";
import type { Env } from "../platform/env.ts";
import { settingsOf } from "../platform/settings.ts";
import { hasRoom } from "../store/full-disk.ts";
import { requireStorageKey } from "../store/storage-key.ts";

async function probe(url: string, secret: string): Promise<ProbeResult> {
  const signature = signHop({ hop: "edge", method: "GET", target: "/", endpoint: doctorEndpoint }, secret);
  const response = await fetch(url, {
    headers: { [hopHeader]: signature, accept: "application/json" },
    redirect: "manual",
    cache: "no-store",
    signal: AbortSignal.timeout(deployLimits.probeMs),
  });
  const { status, headers } = response;
  const aheadMs = Date.parse(headers.get("date") ?? "") - Date.now();
  const result = { status, served: headers.has(doctorHeader), ...(!Number.isNaN(aheadMs) && { aheadMs }) };
  if (!headers.has(relayErrorHeader)) {
    await response.body?.cancel();
    return result;
  }
  const { code, message } = CulvertError.fromJSON(await response.json<ErrorBody>());
  return { ...result, error: { code, message } };
}

/** Signed calls from `culvert doctor`, under /_culvert/v1/link/doctor. */
export const doctorCalls = new Hono<{ Bindings: Env }>()
  // `culvert edge` and `culvert dev` ask this before they say that they are ready.
  .post("/storage", async (c) => {
    await requireStorageKey(c.env);
    return c.body(null, 204);
  })
  .post("/report", async (c) => {
    await requireStorageKey(c.env);
    if (!(await hasRoom(c.env))) throw new CulvertError(storageErrors.STORAGE_FULL);
    const relays = await listRelays(c.env);
    return c.json<EdgeReport>({
      version,
      nowMs: Date.now(),
      url: settingsOf(c.env).url.origin,
      onCloudflare: !c.env.CULVERT_MODE,
      storageKeyMark: storageKeyMark(c.env.CULVERT_STORAGE_KEY),
      relays: relays.map(({ nodeId, url, version, state }) => ({ nodeId, url, version, state })),
    });
  })
  // The caller names a relay and never a URL. One relay a call keeps within Cloudflare's count of subrequests.
  .post("/probe", async (c) => {
    const { nodeId } = await c.req.json<{ nodeId: string }>();
    const relay = (await listRelays(c.env)).find((listed) => listed.nodeId === nodeId);
    if (!relay) throw new CulvertError(deployErrors.RELAY_NOT_LINKED);
    const probing = probe(relay.url, settingsOf(c.env).secrets[0]);
    return c.json<ProbeResult>(await probing.catch((error: Error) => ({ failure: error.message })));
  });
