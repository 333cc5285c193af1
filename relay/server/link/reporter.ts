import { Counter, Gauge } from "prom-client";
import { newId } from "../../../shared/id.ts";
import type { ConnectionInterest, ConnectionReport } from "../../../shared/link/closed-connection.ts";
import {
  blockedDial,
  lostIn,
  type ReportBatch,
  type RequestReport,
  type TallyPace,
  type TallyReport,
} from "../../../shared/link/reports.ts";
import { countRequest, type EndpointTally, tallyIn } from "../../../shared/tally.ts";
import type { Answered, ClosedConnection, EdgeLink, RelayContext, Reports } from "../core/context.ts";
import { type ReportKind, ReportQueue, reportKinds } from "./report-queue.ts";

/** The step of the finest chart. While the edge is behind, tallies cover this long, and so take less room. */
const longestTallyMs = 10_000;

/** Tells the edge of this relay's traffic: for events, the inspector and the dashboard's figures. */
export class Reporter implements Reports {
  readonly #relay: RelayContext;
  readonly #edge: EdgeLink;
  readonly #queue: ReportQueue;
  /** Whether anyone subscribes to connections, by the edge's last answer. An edge that gives no copy says only this. */
  #asked = false;
  #tallyMs = 1000;
  #open: { atMs: number; tallies: Map<string, EndpointTally>; timer: NodeJS.Timeout } | undefined;

  constructor(relay: RelayContext, edge: EdgeLink) {
    this.#relay = relay;
    this.#edge = edge;
    const registers = [relay.metrics];
    const droppedConnections = new Counter({
      name: "culvert_connection_events_dropped_total",
      help: "Closed connections that were not reported, because too many were waiting for the edge.",
      registers,
    });
    const dropped = new Counter({
      name: "culvert_edge_reports_dropped_total",
      help: "Reports of traffic that were dropped, because too many were waiting for the edge",
      labelNames: ["kind"],
      registers,
    });
    for (const kind of reportKinds) dropped.inc({ kind }, 0);
    const queue = new ReportQueue({
      send: (kind, batch) => this.#send(kind, batch),
      onDrop(kind): void {
        dropped.inc({ kind });
        if (kind === "connections") droppedConnections.inc();
      },
      onError: (error) => relay.log.debug({ err: error }, "cannot report traffic to the edge"),
    });
    this.#queue = queue;
    new Gauge({
      name: "culvert_edge_reports_queued_bytes",
      help: "Reports of traffic that the edge has yet to store",
      registers,
      collect(): void {
        this.set(queue.bytes);
      },
    });
    edge.onChange(() => queue.ask("connections"));
    if (edge.connected) queue.ask("connections");
  }

  connection(connection: ClosedConnection): void {
    if (!this.#asked && !this.#subscribed) return;
    const { endpoint, client, server, serverName, startedAtMs, bytesIn, bytesOut, ipPolicyDecision } =
      connection;
    const report: ConnectionReport = {
      id: newId(),
      endpoint,
      clientIp: client.ip.slice(0, 255),
      serverIp: server.ip,
      serverPort: server.port,
      serverName: serverName?.slice(0, 255),
      startedAtMs: Math.round(startedAtMs),
      endedAtMs: Date.now(),
      bytesIn,
      bytesOut,
      ipPolicyDecision: ipPolicyDecision === "deny" ? "block" : ipPolicyDecision,
    };
    this.#queue.add("connections", JSON.stringify(report));
  }

  answered(exchange: Answered, status: number): void {
    const blocked = exchange.raw && this.#subscribed && blockedDial(exchange);
    if (blocked) this.#queue.add("connections", JSON.stringify(blocked));
    if (!this.#edge.copy.current?.edge.trafficFigures) return;
    const nowMs = Date.now();
    this.#open ??= {
      atMs: nowMs,
      tallies: new Map(),
      timer: setTimeout(() => this.#tallyDue(), this.#tallyMs).unref(),
    };
    const tally = tallyIn(this.#open.tallies, exchange.endpoint, exchange.route !== undefined);
    countRequest(tally, status, nowMs - exchange.startedAtMs);
  }

  request(report: RequestReport): void {
    this.#queue.add("requests", JSON.stringify(report));
  }

  capture(report: RequestReport): void {
    this.#queue.add("captures", JSON.stringify(report), report.endpoint);
  }

  /** Hands over what is held, unless the edge does not answer. */
  async close(): Promise<void> {
    this.#queueTallies();
    const handedOver = this.#queue.close();
    await this.#edge.whileAnswering(() => handedOver);
    const reports = this.#queue.size;
    if (reports > 0) this.#relay.log.warn({ reports }, "the edge did not take the last reports of traffic");
  }

  get #subscribed(): boolean {
    return this.#edge.copy.current?.general.trafficRules.tcp !== undefined;
  }

  #tallyDue(): void {
    const open = this.#open;
    if (open && this.#queue.holds("tallies") && Date.now() - open.atMs < longestTallyMs) open.timer.refresh();
    else this.#queueTallies();
  }

  #queueTallies(): void {
    if (!this.#open) return;
    const { atMs, tallies, timer } = this.#open;
    clearTimeout(timer);
    this.#open = undefined;
    const report: TallyReport = { id: newId(), atMs, tallies: [...tallies] };
    this.#queue.add("tallies", JSON.stringify(report));
  }

  async #send(kind: ReportKind, batch: ReportBatch): Promise<void> {
    const edge = this.#edge;
    const path = `events/${kind}`;
    if (kind === "connections") {
      const body = { connections: batch.reports.map((json) => JSON.parse(json)), lost: lostIn(batch) };
      this.#asked = (await edge.call<ConnectionInterest>(path, body)).wanted;
    } else if (kind === "tallies") this.#tallyMs = (await edge.call<TallyPace>(path, batch)).everyMs;
    else await edge.call(path, batch);
  }
}
