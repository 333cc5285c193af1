import { parseServiceAddress } from "../../relay/agent/local/address.ts";
import { namesOf, rewriteReply } from "../../relay/agent/local/rewrite-reply.ts";
import { parseBackends } from "../../relay/agent/providers/files/parse.ts";
import { parseVariables } from "../../relay/cli/workerd/variables.ts";
import { parseAddress } from "../../relay/config/address.ts";
import { expandEnv } from "../../relay/config/expand-env.ts";
import { parseFlags } from "../../relay/config/flags.ts";
import { Framer } from "../../relay/http1/framer.ts";
import { requests } from "../../relay/http1/request-head.ts";
import { cleanedReplies, cleanHead, readFieldLines, replies } from "../../relay/http1/response-head.ts";
import { parseAuthorizedKeys } from "../../relay/server/ssh/authorized-keys.ts";
import { parseCommand } from "../../relay/server/ssh/command.ts";
import { toSeconds } from "../../shared/definition/period.ts";
import { parseDuration } from "../../shared/duration.ts";
import { sshLimits } from "../../shared/limits/ssh.ts";
import { chooseEncoding } from "../../shared/modules/compression/accept-encoding.ts";
import { parseTemplate } from "../../shared/pipeline/template.ts";
import { maskBody, maskHeader, maskQuery } from "../../worker/events/masking.ts";

const ignore = () => {};
const flags = ["boolean", "string", "list", "repeated"].map((kind) => ({ name: kind, kind, help: "" }));
const publicKey = `ssh-ed25519 ${btoa(`\0\0\0\vssh-ed25519\0\0\0 ${"k".repeat(32)}`)}`;
const httpPieces = [
  ...["HTTP/1.1 200 OK\r\n", "HTTP/1.1 100 Continue\r\n\r\n", "\r\n", "\n", "\r", " ", "a", "1", ",", ";"],
  ...["a:", "a: b\r\n", "content-length:", "connection:", "keep-alive: timeout=", "transfer-encoding:"],
  ...["HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n", "1\r\na\r\n", "0\r\n"],
  ...["http", "HTTP/", "\t", "\0", "0", "a :", " a\r\n", "identity", "chunked", "content-length: 1\r\n"],
];

/** As a socket would deliver it. */
function inPackets(text, take) {
  const bytes = Buffer.from(text, "latin1");
  for (let at = 0; at < bytes.length; at += 1400) take(bytes.subarray(at, at + 1400));
}

function frame(grammar, text) {
  const framer = new Framer(grammar, 2 * 1024 * 1024).start({
    onHead: ignore,
    onBody: ignore,
    onFraming: ignore,
    onComplete: (trailers) => readFieldLines(trailers ?? []),
    onMalformed: ignore,
  });
  inPackets(text, (bytes) => framer.write(bytes));
  framer.finish();
}

/** Each parser of text, the pieces of its grammar, and the most characters that it is ever given. */
export const parsers = {
  durations: [parseDuration, ["1", "0", ".", "s", "ms", "h", "µs", "-", " ", "e9"]],
  "rewritten replies": [
    (text) =>
      rewriteReply(text, namesOf(text, "in") ?? { serviceHost: "in", publicHost: "a", scheme: "http" }),
    [
      ...["\r\nlocation:", "\r\nrefresh:", "\r\nset-cookie:", "\r\nhost:", "\r\nx-forwarded-host:"],
      ...["http://", "in", ";", "domain=", "url=", " ", "1", ":", "."],
    ],
  ],
  periods: [toSeconds, ["1", "0", "s", "m", "d", " "]],
  addresses: [parseAddress, ["a", "1", ".", ":", "::", "[", "]", "%", "-"]],
  "service addresses": [
    (text) => parseServiceAddress(text, "http"),
    ["http://", "file://", "unix:", "a", "1", ":", "/", "[", "]", "%", "@", "?", " "],
  ],
  flags: [
    (text) => parseFlags(text.split("\0"), flags),
    ["\0", "-", "\0--boolean", "\0--string", "\0--list=a", "\0--repeated=a", "=", ",", " ", "\n", "a"],
    sshLimits.commandChars,
  ],
  "environment variables": [
    (text) => expandEnv(text, { A: "$A" }),
    ["$", "${", "}", "A", ":", "\n", "__proto__"],
  ],
  "variables files": [
    (text) => parseVariables(text, "file"),
    ["CULVERT_A=", "CULVERT_", "export", "=", " ", "\t", "\n", "#", " #", '"', "'", '" #', "a", "\u2028"],
  ],
  "provider files": [
    (text) => parseBackends(text, "file"),
    ["a", " ", "\n", "#", "http://", "tcp://", "a b 3000\n", ":", "/", ".", "*", "%"],
  ],
  authorized_keys: [
    (text) => parseAuthorizedKeys(text, "file"),
    [
      publicKey,
      `${publicKey}\n`,
      "ssh-rsa",
      "AAAA",
      "a",
      " ",
      "\n",
      '"',
      '\\"',
      ",",
      "=",
      'from="',
      "*",
      ":",
      "pty,",
    ],
  ],
  "ssh commands": [
    parseCommand,
    ["http ", "--basic-auth ", "--request-header-add=", "a", ":", " ", "a ", "'", '"', "\\", ",", "-"],
    sshLimits.commandChars,
  ],
  "header templates": [parseTemplate, ["${", "}", "$", ".", "conn.client_ip", "${conn.client_ip}", " ", "a"]],
  "Accept-Encoding": [(text) => chooseEncoding(text, ["gzip"]), ["gzip", ",", ";", "q=", "0", ".", " ", "*"]],
  "captured text": [
    (text) => [maskBody(text), maskQuery(text), maskHeader("cookie", text), maskHeader("referer", text)],
    ['"', "\\", ":", "=", "&", ";", "?", "token", " ", "<", ">", "a", "A", "\r\n", 'name="'],
    128 * 1024,
  ],
  "a service's replies": [(text) => frame(replies, text), httpPieces],
  "replies that an agent watches": [(text) => frame(cleanedReplies, text), httpPieces],
  "requests that an agent watches": [(text) => frame(requests, text), httpPieces],
  "the fields and body of a request": [(text) => frame(requests, `PUT / HTTP/1.1\r\n${text}`), httpPieces],
  "a whole reply head": [(text) => cleanHead(`HTTP/1.1 200 OK\r\n${text}`), httpPieces],
};
