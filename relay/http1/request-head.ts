import type { Grammar } from "./framer.ts";

export interface RequestHead {
  method: string;
  target: string;
  framing: number | "chunked";
  /** Whether it asks to switch protocols. */
  upgrade: boolean;
}

const requestLine = /^([!-~]+) ([^ \r\n]+) HTTP\/1\.[01]\r\n/;
const notedFields = /\r\n(content-length|transfer-encoding|upgrade):([^\r]*)/gi;
const unclear = "its Content-Length or Transfer-Encoding is unclear";

function readHead(text: string): RequestHead | string {
  const [, method, target] = requestLine.exec(text) ?? [];
  if (!method || !target) return "it does not begin with an HTTP/1 request line";
  let length: number | undefined;
  let coding: string | undefined;
  let upgrade = false;
  notedFields.lastIndex = 0;
  for (let match = notedFields.exec(text); match; match = notedFields.exec(text)) {
    const name = (match[1] as string).toLowerCase();
    const value = (match[2] as string).trim();
    if (name === "upgrade") upgrade = true;
    else if (name === "transfer-encoding") coding = value;
    else if (/^\d{1,15}$/.test(value) && (length ?? Number(value)) === Number(value)) length = Number(value);
    else return unclear;
  }
  if (coding !== undefined && !/(^|,)\s*chunked$/i.test(coding)) return unclear;
  return { method, target, framing: coding === undefined ? (length ?? 0) : "chunked", upgrade };
}

/** Strict, because a service that saw a request end elsewhere could be sent one that nobody has checked. */
export const requests: Grammar<RequestHead> = { lenient: false, readHead };
