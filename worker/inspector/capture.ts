import { Buffer } from "node:buffer";
import { internalPrefix } from "../../shared/headers.ts";
import { newId } from "../../shared/id.ts";
import type { Client } from "../../shared/pipeline/exchange.ts";
import { maskHeader, maskQuery } from "../events/masking.ts";
import type { Observed } from "../events/observed.ts";
import { showBody } from "./body.ts";
import type { Capture, HeaderList, Summary } from "./shapes.ts";

/** A request with its credentials, as a replay needs it. It is stored only encrypted, and never shown. */
export interface Original {
  client: Omit<Client, "platform">;
  method: string;
  headers: HeaderList;
  /** In base64; null when it was not all kept. */
  body: string | null;
}

export type Details = Omit<Capture, keyof Summary | "curl">;

/** An exchange as plain data, which another request may go on to store. Nothing in it is masked yet. */
export interface RawCapture {
  summary: Omit<Summary, "seq" | "target">;
  facts: Pick<Details, "timing" | "relay" | "notes">;
  request: Omit<Original, "body">;
  requestBody: Uint8Array;
  requestWhole: boolean;
  responseHeaders: HeaderList;
  responseBody: Uint8Array;
  responseComplete: boolean;
}

function listOf(headers: Headers | undefined): HeaderList {
  return [...(headers ?? [])].filter(([name]) => !name.startsWith(internalPrefix));
}

export function headerOf(headers: HeaderList, wanted: string): string | undefined {
  return headers.find(([name]) => name === wanted)?.[1];
}

export function takeCapture(observed: Observed, replayOf: string | null): RawCapture {
  const { exchange, request, response, answeredAtMs } = observed;
  const { startedAtMs, backend } = exchange;
  const { platform: _, ...client } = exchange.client;
  const totalMs = (response.endedAtMs ?? Date.now()) - startedAtMs;
  const requestBody = Buffer.concat(request.kept);
  return {
    summary: {
      id: `req_${observed.id ?? newId(startedAtMs)}`,
      started_at: new Date(startedAtMs).toISOString(),
      method: exchange.request.method,
      status: observed.status,
      duration_ms: totalMs,
      client_ip: client.ip,
      request_bytes: request.bytes,
      response_bytes: response.bytes,
      content_type: observed.headers?.get("content-type") ?? "",
      replay_of: replayOf,
    },
    facts: {
      timing: {
        dial_ms: backend?.dialDurationMs ?? null,
        first_byte_ms: answeredAtMs === undefined ? null : answeredAtMs - startedAtMs,
        total_ms: totalMs,
      },
      relay: backend?.nodeId ?? null,
      notes: { ...exchange.notes },
    },
    request: { client, method: exchange.request.method, headers: listOf(exchange.request.headers) },
    requestBody,
    requestWhole: !request.cutShort && !request.open && requestBody.length === request.bytes,
    responseHeaders: listOf(observed.headers),
    responseBody: Buffer.concat(response.kept),
    responseComplete: !response.cutShort,
  };
}

function masked(headers: HeaderList): HeaderList {
  return headers.map(([name, value]) => [name, maskHeader(name, value)]);
}

/** Splits a capture into what may be shown and what must be encrypted. */
export async function maskCapture(
  raw: RawCapture,
): Promise<{ summary: Omit<Summary, "seq">; details: Details; original: Original }> {
  const { summary, request, requestWhole, responseHeaders, responseComplete } = raw;
  const requestBody = Buffer.from(raw.requestBody);
  const responseBody = Buffer.from(raw.responseBody);
  const target = maskQuery(request.client.target);
  const responseWhole = responseComplete && responseBody.length === summary.response_bytes;
  const details: Details = {
    url: `${request.client.scheme}://${request.client.host}${target}`,
    request: {
      headers: masked(request.headers),
      body: await showBody(
        requestBody,
        summary.request_bytes,
        requestWhole,
        headerOf(request.headers, "content-encoding"),
      ),
    },
    response: {
      headers: masked(responseHeaders),
      body: await showBody(
        responseBody,
        summary.response_bytes,
        responseWhole,
        headerOf(responseHeaders, "content-encoding"),
      ),
      complete: responseComplete,
    },
    ...raw.facts,
    replayable: requestWhole && headerOf(request.headers, "upgrade")?.toLowerCase() !== "websocket",
  };
  const original = { ...request, body: requestWhole ? requestBody.toString("base64") : null };
  return { summary: { ...summary, target }, details, original };
}
