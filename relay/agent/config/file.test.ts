import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { tempFolder } from "../../../test/harness/process.ts";
import { defaultConfigPath, loadDefaultFile } from "./default-file.ts";
import { fileWarnings, loadAgentFile, loadForwardFile, selectTunnels } from "./file.ts";
import { saveSetting } from "./save.ts";
import { mergeSettings } from "./settings.ts";

function written(text) {
  const path = join(tempFolder(), "a.yml");
  writeFileSync(path, text);
  return path;
}

const ngrokFile = `version: "2"
authtoken: abc_123
region: eu
web_addr: false
console_ui: false
log: false
log_level: crit
log_format: logfmt
root_cas: trusted
server_addr: relay.example.com:443
heartbeat_interval: 1m
tunnels:
  web:
    proto: http
    addr: 8888
    domain: app.example.com
    schemes: [https]
    inspect: false
    host_header: rewrite
    rewrite_replies: true
    compression: true
    basic_auth: ["bob:bobpassword"]
    response_header: { add: ["a: \${.backend.dial_duration}"] }
  anonymous: { proto: http, addr: "https://localhost:8443" }
  ssh: { proto: tcp, addr: 22, remote_addr: "1.tcp.example.com:12345" }
  e2e: { proto: tls, addr: 9000, hostname: e2e.example.com, crt: a.crt, key: a.key }
  guarded: { proto: tcp, addr: 8000, traffic_policy: { on_tcp_connect: [{ actions: [{ type: deny }] }] } }
`;

test("ngrok's file loads as it is", () => {
  const file = loadAgentFile(written(ngrokFile));
  const [web, anonymous, ssh, e2e] = selectTunnels(file, ["web", "anonymous", "ssh", "e2e"]);
  expect(web).toMatchObject({
    endpoint: "app.example.com",
    address: "8888",
    hostHeader: "rewrite",
    rewriteReplies: true,
  });
  expect(Object.keys(web.policy).sort()).toEqual(["basic_auth", "compression", "response_header"]);
  expect(anonymous).toMatchObject({
    endpoint: expect.stringMatching(/^[\da-f]{16}$/),
    serviceTls: { insecureSkipVerify: true },
  });
  expect(selectTunnels(file, ["anonymous"])).toEqual([anonymous]);
  expect(ssh).toMatchObject({ protocol: "tcp", remoteAddr: "1.tcp.example.com:12345" });
  expect(e2e.termination).toMatchObject({ at: "agent", cert: "a.crt" });
  expect(mergeSettings(file)).toMatchObject({
    connect: { url: "https://relay.example.com:443", token: "abc_123", heartbeatIntervalMs: 60_000 },
    log: { level: "error", format: "text", destination: "false" },
    terminalView: false,
  });
});

test("a key that would guard a tunnel stops that tunnel, and harmless ones are named", () => {
  const file = loadAgentFile(written(ngrokFile));
  expect(() => selectTunnels(file)).toThrow("guarded: traffic_policy is not supported");
  expect(fileWarnings(file)).toEqual([
    "these keys have no effect here: region, web_addr, tunnels.web.inspect, tunnels.web.schemes",
    expect.stringContaining("tunnel guarded cannot start"),
  ]);
});

test("Piko's file loads, with variables, and two listeners may share an endpoint", () => {
  vi.stubEnv("AGENT_TOKEN", "t0");
  const text = `listeners:
  - { endpoint_id: a, addr: 3000, timeout: 15s, access_log: { disable: true }, http_client: { max_idle_conns: -1 } }
  - { endpoint_id: a, addr: "https://b:1", tls: { insecure_skip_verify: true }, compression: true }
connect: { url: "http://r:8001", token: $AGENT_TOKEN, tenant_id: x, timeout: 5s }
server: { enabled: true }
log: { level: DEBUG, subsystems: [client] }
grace_period: 10s
`;
  const file = loadAgentFile(written(text), { expandEnv: true });
  expect(selectTunnels(file)).toMatchObject([
    { id: "a", address: "3000", timeoutMs: 15_000, accessLog: { disable: true }, policy: undefined },
    { id: "a#2", endpoint: "a", serviceTls: { insecureSkipVerify: true }, policy: { compression: true } },
  ]);
  expect(mergeSettings(file, { connect_url: "http://later" })).toMatchObject({
    connect: { url: "http://later", token: "t0", tenantId: "x", timeoutMs: 5000 },
    log: { level: "debug", subsystems: ["client"] },
    statusAddr: ":5000",
    gracePeriodMs: 10_000,
  });
});

test.each([
  ["tunnels:\n  a:\n    addr: 80\n    basic_auht: []", /:4.*nearest known key is "tunnels.a.basic_auth"/],
  ["tunnels:\n  a:\n    addr: eighty", /:2.*address is not valid/],
  ["tunnels:\n  a:\n    addr: 80\n    ip_restriction: { allow_cidrs: [nope] }", /:4.*allow_cidrs/],
  ["tunnels:\n  a: { addr: 22, proto: tcp, compression: true }", /compression works only on an HTTP/],
  ["tunnels:\n  a: { addr: 80, crt: a, key: b }", /are for tls tunnels/],
  ["tunnels:\n  a:\n    addr: 80\n    oauth:", /:4: tunnels.a.oauth is empty/],
  [
    "listeners:\n  - { addr: 80, endpoint_id: a }\n  - { addr: 80, endpoint_id: a, basic_auth: }",
    /:3: listeners\[1\].basic_auth is empty/,
  ],
  ["tunnels:\n  a:\n    addr: 80\n    ip_restriction:\n      allow_cidrs:", /:5: .*allow_cidrs is empty/],
  ["listeners:\n  - addr: 80", /:2.*endpoint_id: is required/],
  ["listeners:\n  - { addr: 80, endpoint_id: a/b }", /:2.*invalid endpoint id/],
  ["connect:\n  url: relay:8001", /:2.*must start with http/],
  ["log:\n  levle: info", /:2.*nearest known key is "log.level"/],
  ["log:\n  level: loud", /:2.*log.level.*debug/],
  ["version: 3\nagent: {}", /only version 2/],
])("%j is refused with its line", (text, message) =>
  expect(() => loadAgentFile(written(text))).toThrow(message),
);

test("forward's file loads", () => {
  const file = loadForwardFile(written("ports:\n  - { addr: 3000, endpoint_id: db }\n"));
  expect(file.ports).toEqual([{ addr: "3000", endpoint_id: "db" }]);
});

test("a saved token keeps the file's comments, and only its owner can read it", () => {
  const path = written("\uFEFF# mine\r\nauthtoken: old # work\r\ntunnels:\r\n  a: { addr: 007 } # bond\r\n");
  saveSetting("authtoken", " 123\n", path);
  expect(readFileSync(path, "utf8")).toBe(
    '# mine\nauthtoken: "123" # work\ntunnels:\n  a: { addr: 007 } # bond\n',
  );
  expect(statSync(path).mode & 0o777).toBe(0o600);
});

test.each(["", "# only a comment\n", "connect:\n  token: old\n", "authtoken:\nregion: eu", "region: eu"])(
  "a token saved in %j is the one used",
  (text) => {
    const path = written(text);
    saveSetting("authtoken", "new", path);
    expect(mergeSettings(loadAgentFile(path)).connect.token).toBe("new");
    expect(readFileSync(path, "utf8")).toContain(text.split("\n")[0]);
  },
);

test("a broken file is left as it is", () => {
  const path = written("a: [\n");
  expect(() => saveSetting("authtoken", "new", path)).toThrow("invalid configuration");
  expect(readFileSync(path, "utf8")).toBe("a: [\n");
});

test("the default file reads the same with and without the YAML parser", async () => {
  vi.stubEnv("XDG_CONFIG_HOME", tempFolder());
  expect(await loadDefaultFile()).toEqual({});
  saveSetting("authtoken", "a_b.c");
  saveSetting("connect_url", "https://relay.example.com:8001");
  const expected = { version: "2", authtoken: "a_b.c", connect_url: "https://relay.example.com:8001" };
  expect([await loadDefaultFile(), loadAgentFile(defaultConfigPath())]).toEqual([expected, expected]);
});
