import type { Encoding } from "../../encoder.ts";
import { moduleLimits } from "../../limits/modules.ts";
import { type Fields, readWhole } from "../../pipeline/exchange.ts";
import type { Scope } from "../../pipeline/front-door.ts";
import type { ReplyStep, Step } from "../../pipeline/steps.ts";
import { chooseEncoding } from "./accept-encoding.ts";
import { compressStream } from "./compress-stream.ts";
import { isCompressible } from "./compressible.ts";

const offers: Encoding[] = ["br", "gzip", "deflate"];
/** An event stream holds its encoder for hours, and brotli's takes the most memory. */
const eventStreamOffers: Encoding[] = ["gzip", "deflate", "br"];

/** These describe the service's bytes, which the client no longer gets. */
const staleHeaders = [
  "content-length",
  "accept-ranges",
  "content-md5",
  "digest",
  "content-digest",
  "repr-digest",
];

function varyByEncoding(headers: Fields): void {
  const varies = /(^|,)\s*(\*|accept-encoding)\s*(,|$)/i.test(headers.get("vary") ?? "");
  if (!varies) headers.append("vary", "Accept-Encoding");
}

export function step(_on: true, { variablesUsed }: Scope): Step {
  const measures = variablesUsed.has("compression.bytes_saved");

  const compress: ReplyStep = (reply, { request, client, backend, notes }) => {
    if (!backend || !isCompressible(request, reply)) return;
    const { headers } = reply;
    const isEventStream = /^text\/event-stream/i.test(headers.get("content-type") ?? "");
    const encoding = chooseEncoding(client.acceptEncoding, isEventStream ? eventStreamOffers : offers);
    varyByEncoding(headers);
    if (!encoding) return;

    const etag = headers.get("etag");
    const weakEtag = etag && !etag.startsWith("W/") ? `W/${etag}` : undefined;
    if (reply.status === 304) {
      // It must name the copy that the client holds.
      if (weakEtag && request.headers.get("if-none-match")?.includes(weakEtag)) headers.set("etag", weakEtag);
      return;
    }
    if (request.method === "HEAD" || !reply.hasBody) return;

    const length = Number(headers.get("content-length")) || undefined;
    for (const name of staleHeaders) headers.delete(name);
    if (weakEtag) headers.set("etag", weakEtag);
    headers.set("content-encoding", encoding);
    notes["compression.algorithm"] = encoding;
    delete notes["compression.bytes_saved"];
    const body = compressStream(reply.takeBody(), length, encoding, (saved) => {
      notes["compression.bytes_saved"] = saved;
    });
    const holds = measures && !isEventStream && length && length <= moduleLimits.compressionMeasuredBytes;
    return holds ? readWhole(body).then((whole) => reply.putBody(whole)) : reply.putBody(body);
  };

  return ({ notes }) => {
    notes["compression.algorithm"] = "none";
    notes["compression.bytes_saved"] = 0;
    return compress;
  };
}

/** Once is enough. */
export function merge(): [true, undefined] {
  return [true, undefined];
}
