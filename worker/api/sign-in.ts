import { BoundedMap } from "../../shared/cache/bounded-map.ts";
import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { storageErrors } from "../../shared/errors/storage.ts";
import { networkOf } from "../../shared/ip-rules.ts";
import { apiLimits } from "../../shared/limits/api.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { ClientTally } from "../platform/client-tally.ts";
import type { Env } from "../platform/env.ts";
import { accessOperations, type KeyProof } from "../resources/access.ts";
import type { Principal } from "../store/context.ts";

const failures = new ClientTally(apiLimits.failedSignInsPerMinute);
const calls = new ClientTally(apiLimits.callsPerMinute);
/** Whether each key worked when it was last used here. One that did is not held back by its neighbours' failures. */
const worked = new BoundedMap<string, boolean>(edgeLimits.talliedClients);

/**
 * Asks the Store each time, so that a deleted key or a new IP restriction applies at once. All routing needs
 * that one object too, so a caller past its rate is refused before it is asked.
 */
export async function signIn(
  env: Env,
  proof: KeyProof,
  clientIp: string,
  source: Principal["source"],
): Promise<Principal> {
  const key = "tokenHash" in proof ? proof.tokenHash : proof.apiKeyId;
  const network = networkOf(clientIp);
  if (!worked.get(key) && failures.isSpent(network)) {
    throw new CulvertError(apiErrors.API_RATE_LIMITED, "too many refused keys came from this address");
  }
  if (calls.isSpent(key)) {
    throw new CulvertError(apiErrors.API_RATE_LIMITED, `a key may make ${apiLimits.callsPerMinute} a minute`);
  }
  try {
    const principal = await accessOperations.signIn(env, proof, clientIp, source);
    worked.set(key, true);
    calls.add(key);
    return principal;
  } catch (error) {
    if (error instanceof CulvertError && error.kind.code !== storageErrors.STORAGE_FULL.code) {
      failures.add(network);
      if (worked.get(key)) worked.set(key, false);
    }
    throw error;
  }
}
