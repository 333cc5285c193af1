import type { Framing, Grammar } from "./framer.ts";

export interface ResponseHead {
  status: number;
  reason: string;
  /** Names and values in turn, less the three below and Transfer-Encoding. All are valid HTTP. */
  headers: string[];
  contentLength: string | undefined;
  /** The Connection header, in lower case. */
  connection: string;
  /** The timeout in the Keep-Alive header. */
  idleLimitMs: number | undefined;
  /** Whether the connection may carry another request. */
  keepAlive: boolean;
  framing: Framing;
}

const validStatus = /^HTTP\/1\.[01] [1-9]\d\d(?: [\t\x20-\x7e\x80-\xff]*)?$/;
/** Chromium allows four stray bytes first, such as a byte order mark. ICY is what radio servers say. */
const sloppyStatus = /^.{0,4}?(?:HTTP|ICY)(?:\/[^ ]*)?(?: +(\d*)(.*))?$/i;
const validField = /^[\w!#$%&'*+.^`|~-]+:[\t\x20-\x7e\x80-\xff]*$/;
const sloppyName = /^\r*([\w!#$%&'*+.^`|~-]+)[\t ]*:/;
const controlBytes = /[^\t\x20-\x7e\x80-\xff]/g;
const framingName = /content-length|transfer-encoding/i;
const noStatusLine = "it does not begin with an HTTP/1 status line";
const compression = /^(x-)?(gzip|deflate|compress|br|zstd)\b/;

/** Not `trim`, which would take the byte A0 off the end of a UTF-8 value. */
function trimmed(line: string, from: number): string {
  let start = from;
  let end = line.length;
  while (start < end && line.charCodeAt(start) <= 32) start++;
  while (end > start && line.charCodeAt(end - 1) <= 32) end--;
  return line.slice(start, end);
}

function cleaned(line: string, from: number): string {
  return trimmed(line.replace(controlBytes, " "), from);
}

function newHead(status: number, reason: string, keepAlive: boolean): ResponseHead {
  return {
    status,
    reason,
    headers: [],
    contentLength: undefined,
    connection: "",
    idleLimitMs: undefined,
    keepAlive,
    framing: 0,
  };
}

/** Undefined if it is no status line. As in browsers, one without a code means 200. */
function readStatusLine(line: string): ResponseHead | undefined {
  if (validStatus.test(line)) return newHead(Number(line.slice(9, 12)), line.slice(13), line[7] === "1");
  const text = cleaned(line, 0).replaceAll("\t", " ");
  const match = sloppyStatus.exec(text);
  const status = Number(match?.[1] || 200);
  if (!match || status < 100 || status > 999) return undefined;
  return newHead(status, trimmed(match[2] ?? "", 0), /^HTTP\/1\.1 /i.test(text));
}

/**
 * Adds a header line to names and values, mended if it can be. A line that was not valid is also
 * recorded under the name "", which takes the continuation lines of one that could not be mended.
 */
function addField(fields: string[], line: string): void {
  if (validField.test(line)) {
    const colon = line.indexOf(":");
    fields.push(line.slice(0, colon), trimmed(line, colon + 1));
  } else if (fields.length > 0 && (line[0] === " " || line[0] === "\t")) {
    const more = cleaned(line, 0);
    if (more) fields[fields.length - 1] += fields[fields.length - 1] ? ` ${more}` : more;
  } else {
    fields.push("", line);
    const match = sloppyName.exec(line);
    if (match) fields.push(match[1] as string, cleaned(line, match[0].length));
  }
}

/** Fills `head` in from the fields of `addField`, and says how a body is delimited, if that is clear. */
function sortFields(fields: string[], head: ResponseHead): Framing | undefined {
  let lengths: string | undefined;
  let codings: string | undefined;
  for (let index = 0; index < fields.length; index += 2) {
    const name = fields[index] as string;
    const value = fields[index + 1] as string;
    const known = name.length === 10 || name.length === 14 || name.length === 17 ? name.toLowerCase() : "";
    if (known === "content-length") {
      lengths = lengths === undefined ? value : `${lengths},${value}`;
    } else if (known === "transfer-encoding") {
      codings = codings === undefined ? value : `${codings},${value}`;
    } else if (known === "connection") {
      head.connection += (head.connection && ",") + value.toLowerCase();
    } else if (known === "keep-alive") {
      const seconds = /timeout=(\d{1,9})/i.exec(value)?.[1];
      if (seconds) head.idleLimitMs = Number(seconds) * 1000;
    } else if (name !== "") {
      head.headers.push(name, value);
    } else if (framingName.test(value)) {
      head.keepAlive = false;
    }
  }
  if (head.connection.includes("close")) head.keepAlive = false;
  return framingOf(lengths, codings?.toLowerCase(), head);
}

/** After any but the plain forms the connection is not reused, so that a wrong reading harms no other reply. */
function framingOf(
  lengths: string | undefined,
  codings: string | undefined,
  head: ResponseHead,
): Framing | undefined {
  if (codings !== undefined) {
    if (codings === "chunked" && lengths === undefined) return "chunked";
    head.keepAlive = false;
    const all = codings.split(",").map((coding) => coding.trim());
    // Without its header, a compressed body would pass for the content.
    if (all.some((coding) => compression.test(coding))) return undefined;
    if (all.includes("chunked")) return "chunked";
  }
  if (lengths === undefined) return "unsized";
  let length = lengths;
  if (!/^\d{1,15}$/.test(length)) {
    const all = new Set(lengths.split(",").map((one) => one.trim().replace(/^0+(?=\d)/, "")));
    if (all.size > 1) return undefined;
    [length = ""] = all;
    // Browsers ignore a length that is no number.
    if (!/^\d{1,15}$/.test(length)) {
      head.keepAlive = false;
      return "unsized";
    }
  }
  head.contentLength = length;
  return Number(length);
}

/** The line that ends at the LF at `end`, less one CR. */
function lineOf(text: string, start: number, end: number): string {
  return text.slice(start, text.charCodeAt(end - 1) === 13 ? end - 1 : end);
}

/** With the framing that its fields declare, whether or not a body follows. */
function readFields(text: string): ResponseHead | string {
  let end = text.indexOf("\n");
  const head = readStatusLine(lineOf(text, 0, end));
  if (!head) return noStatusLine;
  const fields: string[] = [];
  for (;;) {
    const start = end + 1;
    end = text.indexOf("\n", start);
    if (end < 0 || end === text.length - 1) break;
    addField(fields, lineOf(text, start, end));
  }
  const framing = sortFields(fields, head);
  if (framing === undefined) return "its Content-Length or Transfer-Encoding is unclear";
  head.framing = framing;
  return head;
}

export function isBodiless(status: number, method: string | undefined): boolean {
  return method === "HEAD" || status < 200 || status === 204 || status === 304;
}

/** Takes the faults in a head that browsers take. */
export const replies: Grammar<ResponseHead> = {
  lenient: true,
  checkStart: (line) => (readStatusLine(line) ? undefined : noStatusLine),
  readHead(text, method) {
    const head = readFields(text);
    if (typeof head === "string") return head;
    if (isBodiless(head.status, method)) head.framing = 0;
    else if (head.framing === "unsized") head.keepAlive = false;
    return head;
  },
};

/** The names and values in lines such as trailers, mended like those of a reply's head. */
export function readFieldLines(lines: string[]): string[] {
  const fields: string[] = [];
  for (const line of lines) addField(fields, line);
  return fields.filter((_, index) => fields[index - (index % 2)] !== "");
}

/** Names and values as header lines. */
export function fieldLines(fields: string[]): string {
  return fields.map((part, index) => (index % 2 ? `${part}\r\n` : `${part}: `)).join("");
}

const plainLines = /(?:(?!content-length:|transfer-encoding:)[\w-]+:[\t\x20-\x7e\x80-\xff]*\r\n)*/.source;
const plainFraming = /content-length: \d{1,15}\r\n|transfer-encoding: chunked\r\n/.source;
const plainHead = new RegExp(
  `${validStatus.source.slice(0, -1)}\r\n${plainLines}(?:(?:${plainFraming})${plainLines})?\r\n$`,
  "i",
);

/** A whole head as valid HTTP/1 that means the same to a relay. Undefined if a relay would refuse it. */
export function cleanHead(text: string): string | undefined {
  if (text.startsWith("HTTP") && plainHead.test(text)) return text;
  const head = readFields(text);
  if (typeof head === "string") return undefined;
  const { headers, connection, contentLength, idleLimitMs, framing } = head;
  if (connection) headers.push("Connection", connection);
  if (idleLimitMs !== undefined) headers.push("Keep-Alive", `timeout=${idleLimitMs / 1000}`);
  if (contentLength !== undefined) headers.push("Content-Length", contentLength);
  if (framing === "chunked") headers.push("Transfer-Encoding", "chunked");
  return `HTTP/1.${head.keepAlive ? 1 : 0} ${head.status} ${head.reason}\r\n${fieldLines(headers)}\r\n`;
}

export interface CleanedHead {
  status: number;
  framing: Framing;
  /** From `cleanHead`. */
  text: string;
}

const cleanFraming = /\n(?:content-length: (\d+)|transfer-encoding: chunked)\r/i;

/** The same replies, for one who passes heads on whole: a valid head is not taken apart. */
export const cleanedReplies: Grammar<CleanedHead> = {
  ...replies,
  readHead(given, method) {
    const text = cleanHead(given);
    if (!text) return "its status line or its length is unclear";
    const status = Number(text.slice(9, 12));
    if (isBodiless(status, method)) return { status, framing: 0, text };
    const declared = cleanFraming.exec(text);
    const length = declared?.[1];
    return { status, framing: length ? Number(length) : declared ? "chunked" : "unsized", text };
  },
};
