import { RecentMap } from "../../shared/cache/recent-map.ts";
import { edgeErrors } from "../../shared/errors/edge.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { networkOf } from "../../shared/ip-rules.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { ClientTally } from "../client-tally.ts";

// Each name that is not cached costs a call to the one Store, and anyone can make names up.

const misses = new ClientTally(edgeLimits.missesPerMinute);
const served = new RecentMap<true>(edgeLimits.cacheEntries);

/** Throws if this client may have no more names looked up. A name that has been served here always may. */
export function allowLookup(key: string, clientIp: string): void {
  if (!served.get(key) && misses.isSpent(networkOf(clientIp))) {
    throw new CulvertError(edgeErrors.TOO_MANY_MISSES);
  }
}

export function noteLookup(key: string, clientIp: string, found: boolean): void {
  if (found) served.set(key, true);
  else misses.add(networkOf(clientIp));
}

/** For a Host beside an endpoint header, which need lead nowhere. It counts as a miss only when it is new. */
export function allowHostLookup(hostname: string, clientIp: string): void {
  const key = `host ${hostname}`;
  if (served.get(key)) return;
  allowLookup(key, clientIp);
  misses.add(networkOf(clientIp));
  served.set(key, true);
}
