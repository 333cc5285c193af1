const ok = "HTTP/1.1 200 OK\r\n";
const sized = "Content-Length: 2\r\n\r\nhi";
const chunks = "\r\n2\r\nhi\r\n0\r\n\r\n";

const reply = (text, more = {}) => ({
  text,
  status: 200,
  body: "hi",
  header: undefined,
  unsized: false,
  ...more,
});
const withLine = (line, header?) => reply(`${ok}${line}\r\n${sized}`, { header });
const withStatus = (line, status = 200) => reply(`${line}\r\n${sized}`, { status });
const withLength = (length) => reply(`${ok}Content-Length: ${length}\r\n\r\nhi`, { unsized: true });

/** Replies, in Latin-1, of the kinds that Chromium or curl takes. `header` is the value of `X-A` once mended. */
export const sloppyReplies = {
  "a line with no colon": withLine("charset=utf-8"),
  "a space before the colon": withLine("X-A : cam", "cam"),
  "a bare date": withLine("Thu, 24 Dec 2026 10:00:00 GMT"),
  "names that are empty or no token": withLine(": a\r\nX B: b\r\nX\xe9: c"),
  "control bytes in a value": withLine("X-A: a\x01b\x7fc\0", "a b c"),
  "a bare CR in a value": withLine("X-A: a\rX-B: b", "a X-B: b"),
  "a folded line": withLine("X-A: a\r\n\tb\r\n ", "a b"),
  "a fold with nothing before it": withLine(" X-A: a"),
  "a fold after a line with no colon": withLine("X-A: a\r\njunk\r\n b", "a"),
  "bare LF": reply("HTTP/1.1 200 OK\nX-A: a\nContent-Length: 2\n\nhi", { header: "a" }),
  "bare LF in chunks": reply("HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n2\nhi\n0\n\n"),
  "CR CR LF": reply("HTTP/1.1 200 OK\r\r\nX-A: a\r\r\nContent-Length: 2\r\r\n\r\r\nhi", { header: "a" }),
  "LF CR": reply("HTTP/1.1 200 OK\n\rX-A: a\n\rContent-Length: 2\n\r\nhi", { header: "a" }),
  "blank lines first": withStatus("\r\n\r\n HTTP/1.1 200 OK"),
  "a byte order mark": withStatus("\xef\xbb\xbfHTTP/1.1 200 OK"),
  "a status line in lower case": withStatus("http/1.1 201 ok", 201),
  "a status line with wide gaps": withStatus("HTTP/1.1  404 \tNo", 404),
  "a reason that touches the code": withStatus("HTTP/1.1 401.1 No", 401),
  "odd bytes in the reason": withStatus("HTTP/1.1 200 \xe9\x01K"),
  "no status code": withStatus("HTTP/1.1 OK"),
  "no version": withStatus("HTTP 201 OK", 201),
  "another version": withStatus("HTTP/2.0 201 OK", 201),
  "a radio server's status line": withStatus("ICY 200 OK"),
  "a length given twice": withLine("Content-Length: 2"),
  "a list of equal lengths": withLine("Content-Length: 02, 2"),
  "a space after Content-Length": reply(`${ok}Content-Length : 2\r\n\r\nhi`),
  "a negative length": withLength("-1"),
  "an empty length": withLength(""),
  "a length with a unit": withLength("2 bytes"),
  "the coding identity": withLine("Transfer-Encoding: identity"),
  "the coding binary": withLine("Transfer-Encoding: binary"),
  "chunked given twice": reply(`${ok}Transfer-Encoding: chunked\r\nTransfer-Encoding: Chunked\r\n${chunks}`),
  "chunked and identity": reply(`${ok}Transfer-Encoding: chunked, identity\r\n${chunks}`),
  "chunks and two lengths": reply(`${ok}Content-Length: 1, 7\r\nTransfer-Encoding: chunked\r\n${chunks}`),
  "a trailer with no colon": reply(`${ok}Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\njunk\r\n\r\n`),
};

export const ambiguousReplies = {
  "two lengths": `${ok}Content-Length: 1\r\n${sized}`,
  "two lengths, one of them mended": `${ok}Content-Length : 1\r\n${sized}`,
  "a length and something else": `${ok}Content-Length: x\r\n${sized}`,
  "a compressed transfer": `${ok}Transfer-Encoding: gzip, chunked\r\n${chunks}`,
  "a code of four digits": `HTTP/1.1 2000 OK\r\n${sized}`,
  "another protocol": "SSH-2.0-OpenSSH_9.2\r\n",
};
