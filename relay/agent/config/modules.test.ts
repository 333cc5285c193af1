import { generateKeyPairSync } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { isGuard, parseAgentPolicy, parsePolicy, policySchema } from "../../../shared/policy/policy.ts";
import { formatPath } from "../../../shared/problem.ts";
import { parseConfig } from "../../config/load.ts";
import { shapeOf } from "../../config/shape.ts";
import { selectTunnels } from "./file.ts";
import { agentFileSchema } from "./schema.ts";

const pem = (...kind) => generateKeyPairSync(...kind).publicKey.export({ type: "spki", format: "pem" });
const signIn = {
  client_id: "007",
  client_secret: "true",
  scopes: ["read"],
  allow_emails: ["ann@example.com"],
  allow_domains: ["example.com"],
  allow_user_ids: ["12"],
  options_passthrough: true,
  cookie_prefix: "app",
  inactivity_timeout: "90s",
  maximum_duration: 3600,
  auth_check_interval: "1h",
};
const cidrs = { allow_cidrs: ["192.0.2.0/24", "::1"], deny_cidrs: ["192.0.2.9"] };
const headers = { add: ["a: ${.conn.client_ip}"], remove: ["b"] };
const policies = [
  { deny: "closed", min_tls_version: "1.0", compression: true, circuit_breaker: 0.5 },
  { ip_restriction: cidrs, basic_auth: ["ann:long-password"] },
  { ip_restriction: [cidrs], basic_auth: { provider: "agent" } },
  { basic_auth: { users: ["ann:long-password"], realm: "2024", allow_options: true } },
  { mutual_tls: { authorities: [{ id: "ca_1", key_id: "1234" }] } },
  { rate_limit: { capacity: 5, rate: "1m", bucket_key: ["endpoint"] } },
  { jwt: { hmac_secret_key: "1e3", audience: "us", issuer: "them" } },
  {
    jwt: {
      rsa_public_key: pem("rsa", { modulusLength: 2048 }),
      ecdsa_public_key: pem("ec", { namedCurve: "P-256" }),
    },
  },
  { jwt: { jwks: { endpoint: "https://example.com/keys", cache_ttl: "5m", timeout: 5 } } },
  {
    oauth: {
      provider: "github",
      ...signIn,
      oauth_scopes: ["a"],
      allow_organizations: ["o"],
      allow_teams: ["o/t"],
    },
  },
  { oidc: { issuer_url: "https://example.com", ...signIn } },
  { verify_webhook: { provider: "slack", secret: "0123" } },
  {
    circuit_breaker: {
      error_threshold_percentage: 0.2,
      tripped_duration: 5,
      rolling_window: "1m",
      num_buckets: 4,
      volume_threshold: 3,
    },
  },
  { request_header: headers, response_header: headers },
];

/** Every path in a value, containers included. */
const pathsIn = (value) =>
  typeof value !== "object"
    ? []
    : Object.entries(value).flatMap(([name, item]) => {
        const key = Array.isArray(value) ? Number(name) : name;
        return [[key], ...pathsIn(item).map((path) => [key, ...path])];
      });

function keysOf(schema) {
  const { fields = {}, options = [], element } = shapeOf(schema);
  const own = Object.entries(fields).flatMap(([key, field]) => [
    key,
    ...keysOf(field).map((below) => `${key}.${below}`),
  ]);
  return [...own, ...[...options, element].filter(Boolean).flatMap(keysOf)];
}

const sampled = policies
  .flatMap(pathsIn)
  .map((path) => path.filter((key) => typeof key === "string").join("."));

test("the samples hold every key of every module", () => {
  expect(new Set(sampled)).toEqual(new Set(keysOf(policySchema)));
});

test("the samples hold every key that a module's page lists", () => {
  const folder = new URL("../../../docs/modules/", import.meta.url);
  const pages = readdirSync(folder).map((name) => readFileSync(new URL(name, folder), "utf8"));
  const rows = pages
    .flatMap((page) => page.match(/^\| Key.*\n(\|.*\n)+/gm) ?? [])
    .flatMap((table) => table.split("\n").slice(2));
  const keys = rows.flatMap((row) => row.split("|")[1]?.match(/(?<=`)[a-z][\w.]+(?=`)/g) ?? []);
  expect(keys).toContain("allow_options");
  expect(keys.filter((key) => !sampled.some((path) => `.${path}`.endsWith(`.${key}`)))).toEqual([]);
});

test("the wire still takes the empty lists that released agents send", () => {
  const policy = { oauth: { provider: "google", allow_emails: [] }, ip_restriction: [{ allow_cidrs: [] }] };
  expect(parseAgentPolicy(policy)).toEqual(policy);
});

describe.each([
  ["tunnels.a", (policy) => ({ version: 2, tunnels: { a: { addr: 80, ...policy } } })],
  ["listeners[0]", (policy) => ({ listeners: [{ endpoint_id: "a", addr: 80, ...policy }] })],
])("in %s", (parent, fileOf) => {
  const load = (text, env) => selectTunnels(parseConfig(agentFileSchema, text, "f", env))[0].policy;
  const write = (policy, options) => stringify(fileOf(policy), { aliasDuplicateObjects: false, ...options });

  test.each(policies)("sample %# loads as it is written, and with no quotes round numbers", (policy) => {
    const text = write(policy);
    for (const form of [text, JSON.stringify(fileOf(policy)), text.replace(/"([\w.]+)"/g, "$1")]) {
      expect(load(form)).toEqual(parsePolicy(policy));
      expect(load(form, {})).toEqual(parsePolicy(policy));
    }
  });

  test.each(policies)("whatever is emptied under a guard of sample %# is refused with its line", (policy) => {
    for (const path of pathsIn(policy).filter(([key]) => isGuard(key))) {
      const copy = JSON.parse(JSON.stringify(policy));
      path.slice(0, -1).reduce((value, key) => value[key], copy)[path.at(-1)] = "HERE";
      const text = write(copy);
      const line = text.split("HERE")[0].split("\n").length;
      for (const empty of ["", "null", '""', '" "', "[]", "{}"]) {
        expect(() => load(text.replace("HERE", empty))).toThrow(
          `f:${line}: ${parent}.${formatPath(path)} is empty`,
        );
      }
      for (const variable of ["${GONE}", '"ann:long-$GONE"', "[a, ${GONE}]", "[${GONE:}, a]"]) {
        expect(() =>
          load(
            text.replace("HERE", () => variable),
            line % 2 ? {} : { GONE: " " },
          ),
        ).toThrow(`f:${line}: the variable GONE is unset or empty`);
      }
    }
  });
});
