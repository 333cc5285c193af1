import type { Duplex, Readable } from "node:stream";
import type { Observers } from "../../../shared/catalogue/catalogue.ts";
import type { CulvertError } from "../../../shared/errors/error.ts";
import { newId } from "../../../shared/id.ts";
import { inspectorLimits } from "../../../shared/limits/inspector.ts";
import type { BodyFacts, RequestReport } from "../../../shared/link/reports.ts";
import { isBodiless } from "../../http1/response-head.ts";
import type { Reports } from "../core/context.ts";
import type { ReplyWriter } from "../proxy/forwarding.ts";
import type { BodySource } from "../proxy/request-body.ts";
import type { RelayExchange } from "./exchange.ts";
import { FieldList } from "./field-list.ts";

const nothing = Buffer.alloc(0);

/** Counts one body as it passes, and keeps a copy of its start. */
class SeenBody {
  /** What all requests in flight have kept. */
  static #allKeptBytes = 0;
  declaredBytes: number | undefined = undefined;
  passedBytes = 0;
  endedAtMs: number | undefined = undefined;
  #keepBytes: number;
  #kept = nothing;
  #keptBytes = 0;

  constructor(keepBytes: number) {
    this.#keepBytes = keepBytes;
  }

  see(piece: Uint8Array): void {
    this.passedBytes += piece.length;
    const needed = Math.min(this.#keptBytes + piece.length, this.#keepBytes);
    if (needed <= this.#keptBytes || (needed > this.#kept.length && !this.#grow(needed))) return;
    this.#kept.set(piece.subarray(0, needed - this.#keptBytes), this.#keptBytes);
    this.#keptBytes = needed;
  }

  facts(open: boolean, cutShort: boolean): BodyFacts {
    return { bytes: this.declaredBytes ?? this.passedBytes, endedAtMs: this.endedAtMs, open, cutShort };
  }

  get base64(): string {
    return this.#kept.toString("base64", 0, this.#keptBytes);
  }

  release(): void {
    SeenBody.#allKeptBytes -= this.#kept.length;
    this.#kept = nothing;
    this.#keepBytes = this.#keptBytes = 0;
  }

  /** Once refused, it keeps no more, so that what it has is still the body's start. */
  #grow(needed: number): boolean {
    const size = Math.min(Math.max(needed, 2 * this.#kept.length), this.#keepBytes);
    const allBytes = SeenBody.#allKeptBytes + size - this.#kept.length;
    if (allBytes > inspectorLimits.relayOpenBytes) {
      this.#keepBytes = this.#keptBytes;
      return false;
    }
    SeenBody.#allKeptBytes = allBytes;
    this.#kept = Buffer.concat([this.#kept], size);
    return true;
  }
}

/** Stands before a visitor's `ReplyWriter`, and reports the request and its reply once, when the reply is over. */
export class Watch implements ReplyWriter {
  readonly upgrading: boolean;
  watcher: ReplyWriter["watcher"] = undefined;
  readonly #reports: Reports;
  readonly #exchange: RelayExchange;
  readonly #observers: Observers;
  readonly #out: ReplyWriter;
  readonly #request: SeenBody;
  readonly #response: SeenBody;
  /** The request's body, if it is being watched. */
  #upload: Readable | undefined = undefined;
  #head: { status: number; fields: string[]; atMs: number; hasBody: boolean } | undefined = undefined;
  #over = false;

  /** Undefined if nobody observes the request. */
  static of(reports: Reports | undefined, exchange: RelayExchange, out: ReplyWriter): Watch | undefined {
    const { inspect, http } = exchange.site.observers;
    return reports && (inspect || http) && !exchange.raw
      ? new Watch(reports, exchange, out, exchange.response.bodySource({}))
      : undefined;
  }

  private constructor(
    reports: Reports,
    exchange: RelayExchange,
    out: ReplyWriter,
    body: BodySource | undefined,
  ) {
    this.#reports = reports;
    this.#exchange = exchange;
    this.#observers = exchange.site.observers;
    this.#out = out;
    this.upgrading = out.upgrading;
    exchange.wantsTiming = true;
    const keepBytes = this.#observers.inspect ? inspectorLimits.bodyBytes : 0;
    const request = new SeenBody(keepBytes);
    this.#request = request;
    this.#response = new SeenBody(keepBytes);
    request.declaredBytes = body?.length;
    if (exchange.heldBody) request.see(exchange.heldBody);
    else if (body && (keepBytes > 0 || body.length === undefined)) {
      // Paused, so that it is still its reader who sets the pace.
      this.#upload = body.stream.pause().on("data", (piece) => request.see(piece));
      this.#upload.once("end", () => {
        request.endedAtMs = Date.now();
      });
    }
  }

  sendHead(status: number, reason: string | undefined, fields: string[]): void {
    this.#out.sendHead(status, reason, fields);
    if (this.#over || this.#exchange.clientLeft) return;
    const hasBody = !isBodiless(status, this.#exchange.request.method);
    this.#head = { status, fields, atMs: Date.now(), hasBody };
    const length = hasBody ? new FieldList(fields).get("content-length") : null;
    if (length !== null) this.#response.declaredBytes = Number(length);
    // Nobody else reads the body of a refused request.
    if (!this.#exchange.backend && this.#awaitsUpload) this.#upload?.resume();
  }

  sendBody(piece: Buffer, last: boolean): boolean {
    if (this.#head?.hasBody) this.#response.see(piece);
    return this.#out.sendBody(piece, last);
  }

  sendEnd(trailers: string[] | undefined): void {
    this.#out.sendEnd(trailers);
    this.#end(this.#head !== undefined);
  }

  switchProtocols(fields: string[], protocol: string | undefined): Duplex {
    const visitor = this.#out.switchProtocols(fields, protocol);
    this.#head = { status: 101, fields, atMs: Date.now(), hasBody: false };
    this.#end(true);
    return visitor;
  }

  cutShort(): void {
    this.#out.cutShort();
    this.#end(false);
  }

  sendInterim(status: number, fields: string[]): void {
    this.#out.sendInterim(status, fields);
  }

  sendError(error: CulvertError, unseen: boolean): void {
    this.#out.sendError(error, unseen);
  }

  whenDrained(resume: () => void): void {
    this.#out.whenDrained(resume);
  }

  flush(): void {
    this.#out.flush();
  }

  /** The visitor has its reply, or has gone. */
  onReplyClosed(): void {
    this.#end(this.#response.passedBytes === this.#response.declaredBytes);
  }

  /** Reports nothing more. */
  stop(): void {
    this.#over = true;
    this.#request.release();
    this.#response.release();
  }

  /** Whether the rest of a small body is worth a short wait, so that the inspector can show and replay it. */
  get #awaitsUpload(): boolean {
    const { declaredBytes = Number.POSITIVE_INFINITY, passedBytes } = this.#request;
    return (
      this.#upload !== undefined && passedBytes < declaredBytes && declaredBytes <= inspectorLimits.bodyBytes
    );
  }

  #end(complete: boolean): void {
    if (this.#over) return;
    this.#over = true;
    this.#response.endedAtMs = Date.now();
    const upload = this.#upload;
    if (!upload || !complete || !this.#awaitsUpload) return void this.#report(complete);
    const report = (): void => {
      clearTimeout(timer);
      upload.off("end", report);
      this.#report(complete);
    };
    const timer = setTimeout(report, inspectorLimits.unreadBodyMs);
    upload.on("end", report);
  }

  #report(complete: boolean): void {
    const { endpoint, client, notes, backend, startedAtMs, request } = this.#exchange;
    const { endedAtMs, passedBytes, declaredBytes } = this.#request;
    const open = this.#upload !== undefined && endedAtMs === undefined && passedBytes !== declaredBytes;
    const report: RequestReport = {
      id: newId(startedAtMs),
      endpoint,
      client,
      notes,
      backend,
      startedAtMs,
      method: request.method,
      requestFields: request.headers.list,
      responseFields: this.#head?.fields,
      status: this.#head?.status ?? 0,
      answeredAtMs: this.#head?.atMs,
      request: this.#request.facts(open, false),
      response: this.#response.facts(false, !complete),
    };
    if (this.#observers.http) this.#reports.request(report);
    if (this.#observers.inspect)
      this.#reports.capture({
        ...report,
        kept: { request: this.#request.base64, response: this.#response.base64 },
      });
    this.stop();
  }
}
