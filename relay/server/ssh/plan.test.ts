import { expect, test } from "vitest";
import { parseCommand } from "./command.ts";
import { planForward } from "./plan.ts";

function plan(left, line) {
  const [, bindAddr = "localhost", port] = /^(?:(.*):)?(\d+)$/.exec(left) ?? [];
  const bind = port ? { bindAddr, bindPort: Number(port) } : { socketPath: left };
  return planForward(bind, parseCommand(line), { hasAddresses: true, hasSetup: false });
}

test.each([
  ["HTTPS/App.Example.com.", "", "http", /^app\.example\.com$/, undefined],
  ["tcp/db", "", "tcp", /^db$/, undefined],
  ["443", "", "http", /^[\da-f]{16}$/, undefined],
  ["0.0.0.0:80", "http --domain app", "http", /^app$/, undefined],
  ["app:0", "http", "http", /^app$/, undefined],
  ["app:443", "tls", "tls", /^app$/, undefined],
  ["0", "", "tcp", /^tcp-/, "any"],
  ["443", "tcp", "tcp", /^tcp-/, "any"],
  ["20000", "", "tcp", /^tcp-/, ":20000"],
  ["tcp.example.com:20000", "", "tcp", /./, "tcp.example.com:20000"],
  ["0", "tcp --remote-addr tcp.example.com:20000", "tcp", /./, "tcp.example.com:20000"],
])("-R %s %s", (left, line, protocol, endpoint, remoteAddr) => {
  const planned = plan(left, line);
  expect([planned.protocol, planned.remoteAddr]).toEqual([protocol, remoteAddr]);
  expect(planned.endpoint).toMatch(endpoint);
});

test.each([
  ["https/a", "tcp", "asks for http"],
  ["a:443", "http --domain b", "-R names a, but the command names b"],
  ["443", "http --domain=", "a name is"],
  ["https/", "", "a name is"],
  ["70000", "", "at most 65535"],
])("-R %s %s is refused", (left, line, message) => expect(() => plan(left, line)).toThrow(message));
