import { Buffer } from "node:buffer";
import type { TrafficRule } from "../../shared/catalogue/catalogue.ts";
import { type ConnectionInterest, connectionBatchSchema } from "../../shared/link/closed-connection.ts";
import {
  type BodyFacts,
  lostIn,
  type ReportBatch,
  type RequestReport,
  type TallyPace,
  type TallyReport,
} from "../../shared/link/reports.ts";
import { type Router, routeHttp, routeTcp } from "../events/delivery/publish.ts";
import { queueOf } from "../events/delivery/queue.ts";
import type { Observed, ObservedBody } from "../events/observed.ts";
import { tallyMs } from "../events/stats/count.ts";
import { trafficStatsOf } from "../events/stats/traffic-stats.ts";
import { takeCapture } from "../inspector/capture.ts";
import { type Captures, storeCaptures } from "../inspector/record.ts";
import type { Env } from "../platform/env.ts";
import { eventOperations } from "../resources/events/extension.ts";

/* Each call answers only once what a relay reported is stored, so a relay that hears nothing sends it again. */

export async function queueConnections(env: Env, body: unknown): Promise<ConnectionInterest> {
  const { connections, lost } = connectionBatchSchema.parse(body);
  const rules = await eventOperations.connectionRules(env);
  await queueEvents(env, routeTcp, rules, connections, lost);
  return { wanted: rules.length > 0 };
}

export async function queueRequests(env: Env, batch: ReportBatch): Promise<void> {
  const rules = await eventOperations.requestRules(env);
  const requests = observedIn(batch);
  await queueEvents(env, routeHttp, rules, requests, lostIn(batch) + batch.reports.length - requests.length);
}

export function keepCaptures(env: Env, batch: ReportBatch): Promise<void> {
  const endpoints: Captures = new Map(batch.lost.map(([name, skipped]) => [name, { captures: [], skipped }]));
  for (const observed of observedIn(batch)) {
    const { endpoint } = observed.exchange;
    const waiting = endpoints.get(endpoint) ?? { captures: [], skipped: 0 };
    endpoints.set(endpoint, waiting);
    waiting.captures.push(takeCapture(observed, null));
  }
  return storeCaptures(env, endpoints);
}

export async function addTallies(env: Env, { reports }: ReportBatch): Promise<TallyPace> {
  await trafficStatsOf(env).addReports(reports.map((json) => JSON.parse(json) as TallyReport));
  return { everyMs: tallyMs(env) };
}

async function queueEvents<Facts>(
  env: Env,
  route: Router<Facts>,
  rules: TrafficRule[],
  all: Facts[],
  lost: number,
): Promise<void> {
  const queued = new Map(rules.flatMap((rule) => rule.destinationIds).map((id) => [id, [] as string[]]));
  for (const facts of all) route(rules, facts, (id, line) => queued.get(id)?.push(line));
  const due = [...queued].filter(([, lines]) => lines.length > 0 || lost > 0);
  await Promise.all(due.map(([id, lines]) => queueOf(env, id).enqueue(id, "traffic", lines, lost)));
}

/** Leaves out a report that cannot be read. To fail would have the relay send it for ever. */
function observedIn({ reports }: ReportBatch): Observed[] {
  return reports.flatMap((json) => {
    try {
      return observedOf(JSON.parse(json) as RequestReport);
    } catch {
      console.error("a relay's report of a request could not be read");
      return [];
    }
  });
}

function observedOf(report: RequestReport): Observed {
  const { id, endpoint, client, notes, backend, startedAtMs, method, responseFields, kept } = report;
  const request = { method, headers: headersOf(report.requestFields) };
  return {
    id,
    exchange: { endpoint, client, notes, backend, startedAtMs, request },
    status: report.status,
    headers: responseFields && headersOf(responseFields),
    answeredAtMs: report.answeredAtMs,
    request: bodyOf(report.request, kept?.request),
    response: bodyOf(report.response, kept?.response),
  };
}

function bodyOf(facts: BodyFacts, base64: string | undefined): ObservedBody {
  return { ...facts, kept: base64 ? [Buffer.from(base64, "base64")] : [] };
}

/** workerd reads a header's bytes as UTF-8. */
function headersOf(fields: string[]): Headers {
  const headers = new Headers();
  for (let at = 0; at < fields.length; at += 2) {
    const bytes = fields[at + 1] as string;
    headers.append(
      fields[at] as string,
      /[^\0-\x7f]/.test(bytes) ? Buffer.from(bytes, "latin1").toString() : bytes,
    );
  }
  return headers;
}
