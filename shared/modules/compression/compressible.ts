import { moduleLimits } from "../../limits/modules.ts";
import type { Exchange, Fields, Reply } from "../../pipeline/exchange.ts";

const packedTypes = [
  /^(audio|video)\//,
  /^image\/(?!svg|bmp|x-icon|vnd\.microsoft\.icon)/,
  /^(font\/|application\/(x-)?font-)woff/,
  /^application\/(x-)?(zip|gzip|bzip2?|xz|zstd|brotli|compress|7z|rar|java-archive|pdf|ogg|octet-stream|grpc)/,
  /^application\/vnd\.(rar|android|debian|openxmlformats|oasis\.opendocument)/,
  /^[^;]*\+(zip|gzip|zstd)/,
  /^multipart\/(x-mixed-replace|byteranges)/,
];

function forbidsTransform(headers: Pick<Fields, "get">): boolean {
  return /(^|[\s,])no-transform($|[\s,])/i.test(headers.get("cache-control") ?? "");
}

/** Whether this reply, or the one that a HEAD or 304 stands for, may be compressed and would gain by it. */
export function isCompressible(request: Exchange["request"], { status, headers }: Reply): boolean {
  if (status < 200 || status === 204 || status === 205 || status === 206) return false;
  if (request.headers.has("range") || headers.has("content-range")) return false;
  if ((headers.get("content-encoding") || "identity").toLowerCase() !== "identity") return false;
  if (forbidsTransform(headers) || forbidsTransform(request.headers)) return false;
  const length = status === 304 ? null : headers.get("content-length");
  if (length !== null && Number(length) < moduleLimits.compressionMinimumBytes) return false;
  const type = headers.get("content-type")?.toLowerCase() ?? "";
  return !packedTypes.some((pattern) => pattern.test(type));
}
