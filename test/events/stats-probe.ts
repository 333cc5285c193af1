import { DurableObject } from "cloudflare:workers";
import { countRequest, emptyTally } from "../../shared/tally.ts";
import { TrafficStats } from "../../worker/events/stats/traffic-stats.ts";

/** Gives each batch to a new `TrafficStats` over the same storage, as hibernation does. */
export class Probe extends DurableObject {
  rowsReadBy(endpoints) {
    const { sql } = this.ctx.storage;
    const cursors = [];
    sql.exec = (...query) => {
      cursors.push(Object.getPrototypeOf(sql).exec.apply(sql, query));
      return cursors.at(-1);
    };
    const tally = { ...emptyTally(), served: true };
    countRequest(tally, 200, 1);
    const batch = new Map(Array.from({ length: endpoints }, (_, index) => [`app${index}`, tally]));
    new TrafficStats(this.ctx, this.env).add(Date.now(), batch);
    return cursors.reduce((sum, { rowsRead }) => sum + rowsRead, 0);
  }
}

export default {
  async fetch(request, env) {
    const endpoints = Number(new URL(request.url).searchParams.get("endpoints"));
    return Response.json(await env.TRAFFIC_STATS.getByName("probe").rowsReadBy(endpoints));
  },
};
