import { expect, test } from "vitest";
import { namesOf, rewriteReply } from "./rewrite-reply.ts";

const head = (...lines) => ["START", ...lines, "", ""].join("\r\n");
const names = { serviceHost: "localhost:3000", publicHost: "app.test:8443", scheme: "https" } as const;

test.each([
  [
    "Location: http://localhost:3000/a?b=http://localhost:3000",
    "Location: https://app.test:8443/a?b=http://localhost:3000",
  ],
  ["location:HTTP://LocalHost:3000", "location:https://app.test:8443"],
  ["Content-Location: //localhost:3000#a", "Content-Location: https://app.test:8443#a"],
  ["Refresh: 5; URL='http://localhost:3000'", "Refresh: 5; URL='https://app.test:8443'"],
  ["Refresh: 0,http://localhost:3000/é", "Refresh: 0,https://app.test:8443/é"],
  ["Set-Cookie: a=1; domain=.LOCALHOST; Path=/", "Set-Cookie: a=1; domain=app.test; Path=/"],
  ["Set-Cookie: a=1;Domain=localhost:3000", "Set-Cookie: a=1;Domain=app.test"],
])("%s is rewritten", (line, expected) => expect(rewriteReply(head(line), names)).toBe(head(expected)));

test.each([
  "Location: /a?next=http://localhost:3000/",
  "Location: http://localhost:30001/",
  "Location: http://localhost/",
  "Location: http://localhost:3000@other.test/",
  "Location: myapp://localhost:3000/",
  "X-Location: http://localhost:3000/",
  "Refresh: 5",
  "Set-Cookie: domain=localhost",
  "Set-Cookie: a=1; Domain=localhost.test",
  "X-Note: a; Domain=localhost",
])("%s is left alone", (line) => expect(rewriteReply(head(line), names)).toBe(head(line)));

test("a scheme's usual port may be there or not", () => {
  const rewritten = (url) => rewriteReply(head(`Location: ${url}`), { ...names, serviceHost: "in.test" });
  for (const url of ["http://in.test:80/", "https://in.test:443/", "https://in.test/"]) {
    expect(rewritten(url)).toBe(head("Location: https://app.test:8443/"));
  }
  expect(rewritten("http://in.test:443/")).toBe(head("Location: http://in.test:443/"));
});

test("the public name is the one that the relay forwarded, else Host, and only ever a host", () => {
  const forwarded = head("Host: In.test", "X-Forwarded-Host: app.test, added", "X-Forwarded-Proto: https");
  expect(namesOf(forwarded, undefined)).toEqual({
    serviceHost: "in.test",
    publicHost: "app.test",
    scheme: "https",
  });
  expect(namesOf(head("Host: app.test"), "in:1")).toEqual({
    serviceHost: "in:1",
    publicHost: "app.test",
    scheme: "http",
  });
  expect(namesOf(head("Host: app.test"), undefined)).toBeUndefined();
  expect(namesOf(head("Host: app.test", "X-Forwarded-Host: a;Secure"), "in:1")).toBeUndefined();
});
