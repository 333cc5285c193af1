import { eventLimits } from "../../../shared/limits/events.ts";
import { inspectorLimits } from "../../../shared/limits/inspector.ts";
import type { ReportBatch } from "../../../shared/link/reports.ts";

export const reportKinds = ["captures", "tallies", "requests", "connections"] as const;
export type ReportKind = (typeof reportKinds)[number];

/** The kinds that are dropped to make room for each, in that order. */
const displaces: Record<ReportKind, ReportKind[]> = {
  captures: [],
  tallies: ["captures"],
  requests: ["captures", "tallies"],
  connections: ["captures", "tallies"],
};

const retryMs = 1000;

export interface QueuePorts {
  /** Resolves once the edge has stored the batch. */
  send(kind: ReportKind, batch: ReportBatch): Promise<void>;
  onDrop(kind: ReportKind): void;
  onError(error: unknown): void;
}

/** One kind's reports. Each kind has its own calls, so that one which the edge cannot store holds up no other. */
class Lane {
  readonly waiting: { json: string; endpoint: string }[] = [];
  readonly lost = new Map<string, number>();
  /** Sent, and not yet acknowledged. It is sent again unchanged. */
  batch: ReportBatch | undefined;
  /** The batch could not take all that waited. */
  behind = false;
  asking = false;
  timer: NodeJS.Timeout | undefined;
  sending: Promise<void> | undefined;

  constructor(readonly kind: ReportKind) {}

  get due(): boolean {
    return this.asking || this.batch !== undefined || this.waiting.length > 0 || this.lost.size > 0;
  }

  nextBatch(): ReportBatch {
    // Each capture may be for another endpoint's inspector.
    const most = this.kind === "captures" ? inspectorLimits.batchEndpoints : eventLimits.callReports;
    const reports: string[] = [];
    let bytes = 0;
    for (const { json } of this.waiting) {
      if (reports.length === most || bytes >= eventLimits.callBytes) break;
      bytes += json.length;
      reports.push(json);
    }
    this.waiting.splice(0, reports.length);
    this.behind = this.waiting.length > 0;
    this.asking = false;
    const lost = [...this.lost];
    this.lost.clear();
    return { reports, lost };
  }
}

/** Holds what a relay has to tell the edge until the edge has stored it, within one bound for all kinds. */
export class ReportQueue {
  readonly #ports: QueuePorts;
  readonly #lanes = Object.fromEntries(reportKinds.map((kind) => [kind, new Lane(kind)])) as Record<
    ReportKind,
    Lane
  >;
  #size = 0;
  #bytes = 0;
  #closed = false;

  constructor(ports: QueuePorts) {
    this.#ports = ports;
  }

  get size(): number {
    return this.#size;
  }

  get bytes(): number {
    return this.#bytes;
  }

  holds(kind: ReportKind): boolean {
    return this.#lanes[kind].due;
  }

  /** If it is dropped, it is counted under `endpoint`. */
  add(kind: ReportKind, json: string, endpoint = ""): void {
    const lane = this.#lanes[kind];
    const crowded = kind === "captures" && lane.waiting.length >= inspectorLimits.relayCaptures;
    if (crowded || !this.#makeRoom(kind, json.length)) this.#drop(lane, endpoint);
    else {
      lane.waiting.push({ json, endpoint });
      this.#size++;
      this.#bytes += json.length;
    }
    this.#schedule(lane, eventLimits.batchMs);
  }

  /** Sends a batch even if it is empty, for the sake of the answer. */
  ask(kind: ReportKind): void {
    const lane = this.#lanes[kind];
    lane.asking = true;
    this.#schedule(lane, 0);
  }

  /** Makes one last attempt to hand over what is held. */
  async close(): Promise<void> {
    this.#closed = true;
    const handOver = async (lane: Lane): Promise<void> => {
      clearTimeout(lane.timer);
      await lane.sending;
      lane.asking = false;
      while (lane.due && (await this.#send(lane)));
    };
    await Promise.all(Object.values(this.#lanes).map(handOver));
  }

  #fits(bytes: number): boolean {
    return this.#size < eventLimits.relayReports && this.#bytes + bytes <= eventLimits.relayBytes;
  }

  #makeRoom(kind: ReportKind, bytes: number): boolean {
    for (const lesser of displaces[kind]) {
      const lane = this.#lanes[lesser];
      while (!this.#fits(bytes)) {
        const last = lane.waiting.pop();
        if (!last) break;
        this.#release(last.json);
        this.#drop(lane, last.endpoint);
      }
    }
    return this.#fits(bytes);
  }

  #release(json: string): void {
    this.#size--;
    this.#bytes -= json.length;
  }

  #drop({ kind, lost }: Lane, endpoint: string): void {
    this.#ports.onDrop(kind);
    if (lost.has(endpoint) || lost.size < inspectorLimits.batchEndpoints)
      lost.set(endpoint, (lost.get(endpoint) ?? 0) + 1);
  }

  #schedule(lane: Lane, delayMs: number): void {
    if (lane.timer || this.#closed) return;
    lane.timer = setTimeout(() => {
      lane.sending = this.#send(lane).then((sent) => {
        lane.timer = undefined;
        if (lane.due) this.#schedule(lane, !sent ? retryMs : lane.behind ? 0 : eventLimits.batchMs);
      });
    }, delayMs).unref();
  }

  /** False if the edge did not store it. */
  async #send(lane: Lane): Promise<boolean> {
    lane.batch ??= lane.nextBatch();
    try {
      await this.#ports.send(lane.kind, lane.batch);
    } catch (error) {
      this.#ports.onError(error);
      return false;
    }
    for (const json of lane.batch.reports) this.#release(json);
    lane.batch = undefined;
    return true;
  }
}
