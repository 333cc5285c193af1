import { BoundedMap } from "../../shared/cache/bounded-map.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { doubledMs } from "../../shared/retry.ts";
import { askRoute } from "../coordinator/client.ts";
import type { Route, RouteAnswer } from "../coordinator/directory.ts";
import type { Background, Invocation } from "../platform/env.ts";
import { settingsOf } from "../platform/settings.ts";
import type { WorkerExchange } from "./exchange.ts";
import { LookupCache } from "./lookup-cache.ts";

/** Keys are `ENDPOINT`, or `ENDPOINT,WILDCARD` where an agent may serve the whole wildcard domain instead. */
const routes = new LookupCache<RouteAnswer>(
  async ({ env }, key, known) => {
    const [own, wildcard] = await Promise.all(
      key.split(",").map((name) => askRoute(env, name, known?.route)),
    );
    const answer = own as RouteAnswer;
    return wildcard && !answer.route && (wildcard.route || answer.lostAgoMs === undefined)
      ? wildcard
      : answer;
  },
  (answer) => answer.route !== undefined,
);

type Asker = Invocation & Pick<WorkerExchange, "site">;

function keyOf({ site }: Asker): string {
  return site.wildcard ? `${site.endpoint},${site.wildcard}` : site.endpoint;
}

export function cachedRoute(asker: Asker, maxAgeMs?: number): Route | undefined {
  return routes.peek(asker, keyOf(asker), maxAgeMs)?.route;
}

/** For a second opinion: undefined if the coordinator cannot be asked. */
export async function recentAnswer(asker: Asker, maxAgeMs?: number): Promise<RouteAnswer | undefined> {
  return (
    routes.peek(asker, keyOf(asker), maxAgeMs) ?? routes.load(asker, keyOf(asker)).catch(() => undefined)
  );
}

/**
 * Asks the coordinator now. While the endpoint has just lost its last upstream, or only relays that do
 * not answer hold it, this waits up to the retry wait; an endpoint never known gives undefined at once.
 */
export async function awaitRoute(asker: Asker): Promise<Route | undefined> {
  const waitMs = settingsOf(asker.env).retryWaitMs;
  const deadlineMs = Date.now() + waitMs;
  for (let tries = 0; ; tries++) {
    const { route, lostAgoMs } = await routes.load(asker, keyOf(asker));
    const settled = route ? await anyAnswers(route) : (lostAgoMs ?? waitMs) >= waitMs;
    if (settled || Date.now() >= deadlineMs) return route;
    await scheduler.wait(doubledMs(tries, 25, 200));
  }
}

export type Relay = Route["relays"][number];

const probeEveryMs = 250;
const probeTimeoutMs = 1000;

/**
 * Relays that this isolate failed to reach, with the time of the last try. The runtime does not say whether
 * a failed request was sent, so a POST to a dead relay is lost: none goes to these until a probe is answered.
 */
const suspects = new BoundedMap<string, number>(edgeLimits.cacheEntries);
const turns = new WeakMap<Route, number>();

export function suspect(relay: Relay): void {
  suspects.set(relay.url, Date.now());
}

async function answers(relay: Relay): Promise<boolean> {
  try {
    const signal = AbortSignal.timeout(probeTimeoutMs);
    const response = await fetch(relay.url, { signal, redirect: "manual", cache: "no-store" });
    await response.body?.cancel();
    // A relay refuses an unsigned request itself; a 5xx comes from something in front of it.
    return response.status < 500;
  } catch {
    return false;
  }
}

/** After a failure that one client or one service could have caused, and that must not cost the others. */
export async function suspectUnlessAnswering(relay: Relay): Promise<void> {
  if (!suspects.has(relay.url) && !(await answers(relay))) suspect(relay);
}

async function probe(relay: Relay): Promise<void> {
  if (Date.now() - (suspects.get(relay.url) ?? Date.now()) < probeEveryMs) return;
  suspect(relay);
  if (await answers(relay)) suspects.delete(relay.url);
}

/** Whether a relay of the route can be used, after probing the suspects if there is no other. */
async function anyAnswers(route: Route): Promise<boolean> {
  const usable = (): boolean => route.relays.some((relay) => !suspects.has(relay.url));
  if (!usable()) await Promise.all(route.relays.map(probe));
  return usable();
}

/** Takes turns among the route's upstreams, so each relay's share follows its count. */
export function chooseRelay(route: Route, context: Background): Relay | undefined {
  let { relays } = route;
  if (suspects.size > 0) {
    for (const relay of relays) if (suspects.has(relay.url)) context.waitUntil(probe(relay));
    relays = relays.filter((relay) => !suspects.has(relay.url));
  }
  if (relays.length < 2) return relays[0];
  const total = relays.reduce((sum, relay) => sum + relay.count, 0);
  // A random first turn keeps the shares right when each isolate sees only a few requests.
  let turn = (turns.get(route) ?? Math.floor(Math.random() * total)) % total;
  turns.set(route, turn + 1);
  return relays.find((relay) => {
    turn -= relay.count;
    return turn < 0;
  });
}
