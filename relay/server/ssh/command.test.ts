import { expect, test } from "vitest";
import { policyFlags, policyFromFlags } from "../../../shared/policy/flags.ts";
import { parseCommand } from "./command.ts";

test.each(policyFlags)("--$name reaches the policy", ({ name, value }) => {
  const expected = policyFromFlags({ [name]: value ? "a:1" : true });
  for (const line of value ? [`--${name} a:1`, `--${name}=a:1`] : [`--${name}`]) {
    expect(parseCommand(`http ${line}`).policy).toEqual(expected);
  }
});

test("a header keeps its spaces, quoted once or twice", () => {
  const { policy } = parseCommand(
    `http --response-header-add=a: b 'c' --response-header-add 'd: e f' --response-header-add g: h --compression`,
  );
  expect(policy).toEqual({ compression: true, response_header: { add: ["a: b 'c'", "d: e f", "g: h"] } });
});

test.each([
  ["", {}],
  ["http --url https://App.example.com:8443/", { protocol: "http", name: "App.example.com" }],
  ["tcp --url tcp://relay.example.com:20000", { protocol: "tcp", remoteAddr: "relay.example.com:20000" }],
  ["tls --terminate-at edge", { protocol: "tls", tlsTermination: "relay" }],
  ["http --timeout 1m30s", { protocol: "http", timeoutMs: 90_000 }],
  ["http --help", "help"],
])("%j", (line, expected) => expect(parseCommand(line)).toEqual(expected));

test.each([
  ["--basic-auth user:hunter2", "must begin with"],
  ["http --basic-auth user:my hunter2", "quote a value with spaces twice"],
  ["http --oauth google --oauth hunter2", "only once"],
  ["http --oauth google --oauth-allow-email ''", "--oauth-allow-email is empty"],
  ["http --cidr-allow ,", "--cidr-allow is empty"],
  ["http --jwt-hmac-secret-key --compression", "--jwt-hmac-secret-key needs a value"],
  ["http --verify-webhook sns --verify-webhook-secret=", "--verify-webhook-secret is empty"],
  ["http --domain a --hostname hunter2", "only one of"],
  ["http --timeout hunter2", "takes a duration"],
  ["http --remote-addr hunter2:1", "is for tcp"],
])("%s is refused, and its value not repeated", (line, message) => {
  expect(() => parseCommand(line)).toThrow(message);
  expect(() => parseCommand(line)).not.toThrow("hunter2");
});
