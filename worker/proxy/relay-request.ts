/// <reference lib="es2026.typedarrays" />

import { Buffer } from "node:buffer";
import { hopHeader } from "../../shared/headers.ts";
import type { HopFacts } from "../../shared/hop.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { isWebSocket } from "../../shared/pipeline/exchange.ts";
import type { Route } from "../coordinator/directory.ts";
import { settingsOf } from "../platform/settings.ts";
import { piecesIn } from "./body-reader.ts";
import type { WorkerExchange } from "./exchange.ts";
import { type Relay, recentAnswer, suspect } from "./routes.ts";

const encoder = new TextEncoder();
const scratch = new Uint8Array(8192);
const base64url = { alphabet: "base64url", omitPadding: true } as const;

let imported: { secret: string; key: CryptoKey } | undefined;

/** Good until the next call. */
function bytesOf(text: string): Uint8Array<ArrayBuffer> {
  const { read, written } = encoder.encodeInto(text, scratch);
  return read === text.length ? scratch.subarray(0, written) : new Uint8Array(encoder.encode(text));
}

/** What `signHop` gives. In this runtime, Node's Buffer and Hmac would cost a tenth of a whole request. */
async function signForRelay(facts: HopFacts, secret: string): Promise<string> {
  if (imported?.secret !== secret) {
    const algorithm = { name: "HMAC", hash: "SHA-256" };
    const key = await crypto.subtle.importKey("raw", encoder.encode(secret), algorithm, false, ["sign"]);
    imported = { secret, key };
  }
  const text = `1.${Date.now()}.${bytesOf(JSON.stringify(facts)).toBase64(base64url)}`;
  const signature = await crypto.subtle.sign("HMAC", imported.key, bytesOf(text));
  return `${text}.${new Uint8Array(signature).toBase64(base64url)}`;
}

/**
 * When a client abandons an upload of unknown length, the runtime may still send the relay a last chunk,
 * and the service would store half a file as whole. So such a body gets a random mark after its true end.
 */
function withEndMark({ body, request, context }: WorkerExchange): {
  body: WorkerExchange["body"];
  endMark?: string;
} {
  if (!(body instanceof ReadableStream) || request.headers.has("content-length")) return { body };
  const mark = crypto.getRandomValues(new Uint8Array(16));
  // No text ends in this byte, so the relay never has to hold text back as the start of the mark.
  mark[0] = 0xff;
  const { readable, writable } = new IdentityTransformStream();
  const { read, cancel } = piecesIn(body);
  const writer = writable.getWriter();
  // By hand, because the runtime cannot pipe one of its transform streams into another.
  const pass = async (): Promise<void> => {
    for (let chunk = await read(); chunk; chunk = await read()) await writer.write(chunk);
    await writer.write(mark);
    await writer.close();
  };
  context.waitUntil(pass().catch((reason) => Promise.allSettled([writer.abort(reason), cancel(reason)])));
  return { body: readable, endMark: Buffer.from(mark).toString("base64url") };
}

/** Headers of the exchange that the signed facts carry instead, since fetch would rewrite them. */
function restored({ headers, request, client, pinnedHeaders }: WorkerExchange): Record<string, string> {
  const acceptEncoding = headers.get("accept-encoding");
  const untouched = acceptEncoding === request.headers.get("accept-encoding");
  return {
    "accept-encoding": untouched ? client.acceptEncoding : (acceptEncoding ?? ""),
    "cache-control": headers.get("cache-control") ?? "",
    pragma: headers.get("pragma") ?? "",
    ...pinnedHeaders,
  };
}

function factsOf(exchange: WorkerExchange, route: Route): HopFacts {
  const { client, request, host } = exchange;
  const { method } = request;
  const earlier = exchange.headers.get("x-forwarded-for");
  return {
    hop: "edge",
    method,
    sentAs: method === "GET" && exchange.body !== null ? "POST" : undefined,
    target: client.target,
    endpoint: route.endpoint,
    policyId: route.policyId,
    raw: exchange.raw || undefined,
    host,
    clientHost: host === client.host ? undefined : client.host,
    scheme: client.scheme,
    clientIp: client.ip,
    clientPort: client.port,
    forwardedFor: earlier ? `${earlier}, ${client.ip}` : client.ip,
    restore: restored(exchange),
    timing: exchange.wantsTiming || undefined,
  };
}

/** A relay bounds the wait for response headers itself, unless it is frozen; then its coordinator knows. */
function unlessRelayFallsQuiet(
  exchange: WorkerExchange,
  relay: Relay,
  reply: Promise<Response>,
): Promise<Response> {
  return new Promise((resolve, reject) => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const watch = (): void => {
      timer = setTimeout(async () => {
        const answer = await recentAnswer(exchange);
        if (timer === undefined) return;
        if (!answer?.quietUrls.includes(relay.url)) return watch();
        suspect(relay);
        reject(new Error("the relay fell silent"));
      }, edgeLimits.cacheRefreshMs);
    };
    const settle =
      <Result>(then: (result: Result) => void) =>
      (result: Result): void => {
        if (timer !== undefined) clearTimeout(timer);
        timer = undefined;
        then(result);
      };
    watch();
    reply.then(settle(resolve), settle(reject));
  });
}

/** fetch would copy a `Headers` through its iterator, at twice the cost. */
function recordOf(headers: Headers): Record<string, string> {
  const record: Record<string, string> = Object.create(null);
  headers.forEach((value, name) => {
    // Only Set-Cookie can come twice.
    record[name] = name in record ? `${record[name]}, ${value}` : value;
  });
  return record;
}

/** Sends the exchange to one relay, signed. The real target travels in the facts, where nothing respells it. */
export async function sendToRelay(exchange: WorkerExchange, relay: Relay, route: Route): Promise<Response> {
  const facts = factsOf(exchange, route);
  const { body, endMark } = facts.method === "HEAD" ? { body: null } : withEndMark(exchange);
  facts.endMark = endMark;
  const headers = recordOf(exchange.headers);
  headers[hopHeader] = await signForRelay(facts, settingsOf(exchange.env).secrets[0]);
  if (isWebSocket(exchange.request)) headers.upgrade = "websocket";
  const reply = fetch(relay.url, {
    method: facts.sentAs ?? facts.method,
    headers,
    body,
    redirect: "manual",
    // Every endpoint on a relay shares its URL.
    cache: "no-store",
    encodeResponseBody: "manual",
    // A zone rewrites the email addresses in HTML unless told not to.
    cf: exchange.env.CULVERT_MODE ? undefined : { scrapeShield: false },
  });
  return await unlessRelayFallsQuiet(exchange, relay, reply);
}
