import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { formatDuration, parseDuration } from "../../shared/duration.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { tempFolder } from "../../test/harness/process.ts";
import { clusterSecrets, relaySchema } from "../server/config/schema.ts";
import { parseFlags } from "./flags.ts";
import { flagsOf, loadConfig, parseConfig } from "./load.ts";
import { printable } from "./printable.ts";

const path = join(tempFolder(), "relay.yaml");
const flags = flagsOf(relaySchema);

function load(content, args = [], env = {}) {
  writeFileSync(path, content);
  return loadConfig(relaySchema, parseFlags(["--config.path", path, ...args], flags), env);
}

function refusal(content, args = []) {
  try {
    load(content, args);
  } catch (error) {
    expect(error).toBeInstanceOf(CulvertError);
    return error.detail.replaceAll(path, "relay.yaml");
  }
  return "accepted";
}

test("an empty file gives Piko's defaults", () => {
  expect(load("# nothing\n")).toMatchObject({
    proxy: { bind_addr: ":8000", timeout: 30_000, http: { max_header_bytes: 1 << 20 } },
    upstream: { bind_addr: ":8001", rebalance: { threshold: 0, shed_rate: 0.005, min_conns: 50 } },
    cluster: { join_timeout: 60_000, abort_if_join_fails: true, gossip: { interval: 100 } },
  });
});

test("flags take Piko's forms and win over the file, which wins over variables", () => {
  const args =
    "--proxy.timeout=1m30s --cluster.abort-if-join-fails=false --proxy.access-log.disable --cluster.join a,b:1 --cluster.join=c --workers 2";
  const env = { CULVERT_EDGE_SECRET: "edge", CULVERT_CLUSTER_SECRET: "unused" };
  expect(
    load("proxy:\n  timeout: 5s\ncluster:\n  secret: file\n  join: [x]", args.split(" "), env),
  ).toMatchObject({
    proxy: { timeout: 90_000, access_log: { disable: true } },
    cluster: { abort_if_join_fails: false, join: ["a", "b:1", "c"], secret: "file" },
    edge: { secret: "edge" },
    workers: 2,
  });
});

test("the cluster's secrets default to the edge's", () => {
  expect(clusterSecrets(load("edge: {secret: new, previous_secret: old}"))).toEqual(["new", "old"]);
  expect(clusterSecrets(load("edge: {secret: edge}\ncluster: {secret: own}"))).toEqual(["own"]);
});

test("variables expand only when asked, and an empty one leaves the default", () => {
  const file = "cluster:\n  node_id: $A-${B}-${C:x:y}\nproxy:\n  timeout: ${NONE}\n";
  const config = load(file, ["--config.expand-env"], { A: "a", B: "b", C: "" });
  expect([config.cluster.node_id, config.proxy.timeout]).toEqual(["a-b-x:y", 30_000]);
  expect(load("cluster:\n  node_id: $A", [], { A: "a" }).cluster.node_id).toBe("$A");
});

test("the schema decides a scalar's type, and anchors merge", () => {
  const file = `proxy:
  auth: &auth { hmac_secret_key: 0012e3, issuer: no, disable_disconnect_on_expiry: yes }
  timeout: 0
admin:
  auth: { <<: *auth, issuer: other }
workers: "2"`;
  const auth = { hmac_secret_key: "0012e3", issuer: "no", disable_disconnect_on_expiry: true };
  expect(load(file)).toMatchObject({
    proxy: { auth, timeout: 0 },
    admin: { auth: { ...auth, issuer: "other" } },
    workers: 2,
  });
});

describe("a file as people save it", () => {
  const text = "# café\ncluster:\n  join:\n    - a\n  node_id: one\n";
  const utf16 = Buffer.from(`\uFEFF${text}`, "utf16le");
  test.each(
    Object.entries({
      bom: `\uFEFF${text}`,
      crlf: text.replaceAll("\n", "\r\n"),
      cr: text.replaceAll("\n", "\r"),
      tabs: text.replaceAll("  ", "\t"),
      "no-break spaces": text.replaceAll("  ", "\u00a0\u00a0"),
      "UTF-16 LE": utf16,
      "UTF-16 BE": Buffer.from(utf16).swap16(),
      "UTF-16 unmarked": utf16.subarray(2),
    }),
  )("%s", (_, content) => expect(load(content).cluster).toMatchObject({ join: ["a"], node_id: "one" }));
});

const aliasBomb = Array.from(
  { length: 8 },
  (_, n) => `k${n + 1}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`,
).join("\n");

test.each([
  ["log:\n\n  levle: info", 'relay.yaml:3: unknown key "log.levle"; the nearest known key is "log.level"'],
  [
    "upstream:\n  tenants:\n    - id: a\n      auht:",
    'relay.yaml:4: unknown key "upstream.tenants[0].auht"; the nearest known key is "upstream.tenants[0].auth"',
  ],
  ["node_id: a", 'unknown key "node_id"; it belongs under cluster'],
  ["__proto__: {workers: 2}", 'unknown key "__proto__"'],
  ["proxy:\n  timeout: soon", "relay.yaml:2: proxy.timeout: expected a duration such as"],
  ["grace_period: 9999h", "at most 596h"],
  ["proxy:\n  bind_addr: 8000", "proxy.bind_addr: expected HOST:PORT"],
  ["workers: 1\nworkers: 2", "relay.yaml:2: this key is given twice"],
  ["workers: 1\n---\nworkers: 2", "a second YAML document"],
  [
    "log:\n  level: info\nproxy:\n\ttimeout: 1s",
    "relay.yaml:4: not valid YAML: this line is indented with a tab",
  ],
  ["edge:\n  url: https://example.com", "edge.url needs edge.secret"],
  ["admin:\n  tls:\n    client_cas: ca.pem", "client_cas has no effect without cert and key"],
  ["just words", "expected `key: value` lines"],
  [Buffer.from("\n# caf\xe9", "latin1"), "relay.yaml:2: this line is not UTF-8"],
  ["#".repeat(1024 * 1024 + 1), "larger than the limit"],
  [`a: ${"[".repeat(500_000)}`, "nested deeper than the limit"],
  ["a: &a [*a]", "nested deeper than the limit"],
  [`k: &a0 x\n${aliasBomb}`, "more than the limit of 200000 values"],
])("refusal %#", (content, message) => expect(refusal(content)).toContain(message));

test("a bad flag is named", () => {
  expect(refusal("", ["--proxy.bind_addr=:1"])).toBe(
    "unknown flag --proxy.bind_addr; the nearest is --proxy.bind-addr",
  );
  expect(refusal("", ["--workers", "many"])).toBe("--workers: workers: expected a number");
  expect(refusal("", ["--edge.url"])).toBe("--edge.url needs a value");
});

test("a secret shows neither in errors nor when printed", () => {
  const values = [
    '"hunter2',
    "*hunter2",
    "!hunter2",
    "@hunter2",
    "[hunter2]",
    "hunter2: x",
    '"\\hunter2"',
    "|hunter2",
  ];
  for (const file of [...values.map((value) => `edge:\n  secret: ${value}`), "edge: {secret:hunter2}"]) {
    expect(refusal(file)).toMatch(/^relay.yaml:\d: (?!.*hunter2)/s);
  }
  const config = load(
    "edge: {secret: hunter2, url: 'https://me:hunter2@example.com'}\nupstream: {tenants: [{id: a, auth: {hmac_secret_key: hunter2}}]}",
  );
  const shown = printable(config, relaySchema);
  expect(JSON.stringify(shown)).not.toContain("hunter2");
  expect(shown).toMatchObject({ edge: { secret: "********", previous_secret: "" }, grace_period: "1m" });
});

test("any text is either accepted or refused with a coded error", () => {
  const piece = fc.constantFrom(
    ..."proxy|log|level|cluster|join|: |:\n|  |\t|\n|- |-\n|[|]|{|}|,|? |&a |*a|<<: |!!|!!set |!!omap |!!binary |'|\"|1|~|#|>|---\n".split(
      "|",
    ),
  );
  const property = fc.property(fc.array(piece, { maxLength: 14 }), (pieces) => {
    try {
      return parseConfig(relaySchema, pieces.join(""), "f").workers === 1;
    } catch (error) {
      return error instanceof CulvertError;
    }
  });
  fc.assert(property, { seed: 1, numRuns: 4000 });
});

test("durations read as in Go, with days and bare seconds", () => {
  expect(["1h2m3.5s", "0", ".5s", "1500us", "-1s"].map(parseDuration)).toEqual([
    3_723_500, 0, 500, 1.5, -1000,
  ]);
  expect(["5", "1d12h"].map(parseDuration)).toEqual([5000, 129_600_000]);
  expect(["", "1.5", "s", "1w", "1s 2s", "1sx"].map(parseDuration)).toEqual(Array(6).fill(undefined));
  fc.assert(
    fc.property(fc.nat(), (ms) => parseDuration(formatDuration(ms)) === ms),
    { seed: 1 },
  );
});
