import { expect, test } from "vitest";
import { agentFileSchema } from "../../agent/config/schema.ts";
import { parseFlags } from "../../config/flags.ts";
import { completeConfig, flagsOf, parseConfig, readSettings } from "../../config/load.ts";
import { relaySchema } from "../../server/config/schema.ts";
import { kindOf } from "./checkers.ts";

function relay(text, args = [], env = {}) {
  const { values } = parseFlags(args, flagsOf(relaySchema));
  return completeConfig(relaySchema, readSettings(relaySchema, text, "f", env), values, env);
}
const agent = (keys, env = {}) =>
  parseConfig(agentFileSchema, `tunnels:\n  a:\n    addr: 80\n    ${keys}\n`, "f", env);

const tokenKeys = [
  "hmac_secret_key",
  "rsa_public_key",
  "ecdsa_public_key",
  "audience",
  "issuer",
  "jwks.endpoint",
];
const portKeys = [
  ...tokenKeys.map((key) => `auth.${key}`),
  "tls.client_cas",
  "tls.cert",
  "tls.client.root_cas",
];
const relayKeys = ["proxy", "upstream", "admin"].flatMap((port) => portKeys.map((key) => `${port}.${key}`));
const nested = (key, value) =>
  `${key
    .split(".")
    .map((step, depth) => `${" ".repeat(depth)}${step}:`)
    .join("\n")} ${value}`;

test.each([...relayKeys, "cluster.secret", "edge.secret", "edge.url", "ssh.authorized_keys"])(
  'only a literal "" leaves %s unset',
  (key) => {
    const line = key.split(".").length;
    for (const value of ["$KEY", '"${KEY}"', "prefix-${KEY}"]) {
      expect(() => relay(nested(key, value))).toThrow(
        `f:${line}: the variable KEY is unset or empty, and ${key} needs it`,
      );
    }
    expect(() => relay(nested(key, "$KEY"), [], { KEY: "#a-comment-to-yaml" })).toThrow(
      `f:${line}: ${key} is empty`,
    );
    const flag = `--${key.replaceAll("_", "-")}`;
    expect(() => relay("", [flag, ""])).toThrow(`${flag} is empty`);
    expect(relay(nested(key, '""'))).toEqual(relay(""));
  },
);

test.each([
  "upstream:\n  auth: $KEY",
  "upstream:\n  tenants: $KEY",
  "upstream:\n  tenants: [{id: a, auth: {hmac_secret_key: k, audience: $KEY}}]",
  "proxy:\n  access_log: {request_headers: {allow_list: [$KEY]}}",
])("%j is refused", (text) => expect(() => relay(text)).toThrow("f:2: the variable KEY is unset"));

test("a flag or a secret's own variable may fill the gap, and an empty one may not", () => {
  const text = "cluster:\n  secret: $KEY\n  previous_secret: $OLD";
  expect(relay(text, ["--cluster.secret", "a"]).cluster.secret).toBe("a");
  expect(relay(text, [], { CULVERT_CLUSTER_SECRET: "b" }).cluster.secret).toBe("b");
  expect(() => relay("", [], { CULVERT_CLUSTER_SECRET: "" })).toThrow("$CULVERT_CLUSTER_SECRET is empty");
});

test.each([
  ["ip_restriction: {allow_cidrs: ${GONE}, deny_cidrs: [192.0.2.1]}", 4],
  ["ip_restriction:\n      deny_cidrs:\n        - ::1\n          $GONE", 7],
  ["metadata: &m $GONE\n    jwt: {hmac_secret_key: k, audience: *m}", 4],
  ["metadata: $LINES\n    deny: $GONE", 5],
  ["mutual_tls_cas: $GONE", 4],
  ["metadata: $OTHER\n    oauth:\n      provider: google\n      $GONE", 7],
  ["ip_restriction:\n      deny_cidrs:\n        - ::1\n        $GONE", 7],
  ["traffic_policy_file: $GONE", 4],
])("%j names the variable at its own line", (keys, line) => {
  expect(() => agent(keys, { LINES: "|\n      a\n      b" })).toThrow(
    `f:${line}: the variable GONE is unset`,
  );
});

test("variables in comments, with defaults and outside guards do no harm", () => {
  const { a } = agent(
    "metadata: $GONE\n    ${MORE:#}\n    deny: ${WHY:closed} # or $GONE\n    request_header: {add: []}",
  ).tunnels;
  expect(a).toEqual({ addr: "80", deny: "closed" });
});

test("the rest of a password after a $ is not shown", () => {
  expect(() => agent('basic_auth: ["ann:long-pass$hunter2"]')).toThrow(
    /^(?!.*hunter2).*f:4: the variable after a \$/s,
  );
});

test("a mistake in one of a module's forms is named", () => {
  expect(() => agent("basic_auth: {users: [ann:long-password], allow_option: true}")).toThrow(
    'nearest known key is "tunnels.a.basic_auth.allow_options"',
  );
});

test("a file's kind is told even where a blank variable breaks its YAML", () => {
  expect(kindOf("cluster: {join: [${A}, b]}", "f", {})).toBe("relay");
});
