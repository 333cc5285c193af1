import { askRoute } from "../coordinator/client.ts";
import type { RouteAnswer } from "../coordinator/directory.ts";
import { settingsOf } from "../settings.ts";
import type { Route, WorkerExchange } from "./exchange.ts";
import { type Caller, LookupCache } from "./lookup-cache.ts";
import { anyAnswers } from "./relay-choice.ts";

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

type Asker = Caller & Pick<WorkerExchange, "site">;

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
  for (let pauseMs = 25; ; pauseMs = Math.min(pauseMs * 2, 200)) {
    const { route, lostAgoMs } = await routes.load(asker, keyOf(asker));
    const settled = route ? await anyAnswers(route) : (lostAgoMs ?? waitMs) >= waitMs;
    if (settled || Date.now() >= deadlineMs) return route;
    await scheduler.wait(pauseMs);
  }
}
