import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { checkers } from "../../relay/cli/check/checkers.ts";
import { root, runCulvert, startProcess, tempFolder } from "../harness/process.ts";

async function init(args, cwd = tempFolder()) {
  const run = await runCulvert(["init", ...args.split(" ")], { cwd });
  const folder = join(cwd, "culvert-deployment");
  const read = (name) => readFileSync(join(folder, name), "utf8");
  return { ...run, cwd, folder, read, relay: (name) => checkers.relay(read(name), name).settings };
}

const secretsIn = (text) => text.match(/\b[\da-f]{64}\b/g) ?? [];

describe("for Cloudflare", () => {
  const args = "cloudflare Example.com --relay 203.0.113.1,10.0.0.1 --relay 2001:db8::2,10.0.0.2";
  let made;
  beforeAll(async () => {
    made = await init(args);
  });

  test("the files are private, and their secrets fresh, matching and never printed", async () => {
    const names = readdirSync(made.folder);
    expect(names).toEqual([
      ".gitignore",
      "edge.env",
      "relay-1.yaml",
      "relay-2.yaml",
      "worker.js",
      "wrangler.toml",
    ]);
    for (const name of names) expect(statSync(join(made.folder, name)).mode & 0o777).toBe(0o600);
    const secrets = secretsIn(made.read("edge.env"));
    expect(new Set([...secrets, ...secretsIn((await init(args)).read("edge.env"))]).size).toBe(6);
    const [, edgeSecret] = /EDGE_SECRET=(.*)/.exec(made.read("edge.env"));
    expect(secretsIn(made.read("relay-1.yaml") + made.read("relay-2.yaml"))).toEqual([
      edgeSecret,
      edgeSecret,
    ]);
    expect(secretsIn(made.output + made.read("wrangler.toml"))).toEqual([]);
  });

  test("the edge reaches each relay over TLS, at a name that has a record and a certificate", () => {
    expect(made.relay("relay-2.yaml")).toMatchObject({
      edge: { url: "https://culvert-api.example.com" },
      proxy: { advertise_url: "https://relay-2.example.com:8443", advertise_addr: "10.0.0.2:8443" },
      upstream: { bind_addr: ":443", tls: { cert: "tls/fullchain.pem" } },
      cluster: { join: ["10.0.0.1:8003", "10.0.0.2:8003"] },
    });
    expect(made.stdout).toMatch(/relay-2\.example\.com +AAAA +2001:db8::2 +DNS only/);
    expect(made.stdout).toContain("-d relay-2.example.com -d connect.example.com");
  });

  test("wrangler takes the folder as it is", async () => {
    const wrangler = join(root, "node_modules/wrangler/bin/wrangler.js");
    const env = {
      WRANGLER_SEND_METRICS: "false",
      WRANGLER_HIDE_BANNER: "true",
      XDG_CONFIG_HOME: tempFolder(),
    };
    const flags = ["deploy", "--dry-run", "--secrets-file", "edge.env"];
    const run = startProcess(process.execPath, [wrangler, ...flags], { cwd: made.folder, env });
    expect(await run.exited, run.output).toBe(0);
    expect(run.output).toMatch(/env\.COORDINATOR \(Coordinator\)/);
    expect(run.output).toContain("CULVERT_STORAGE_KEY");
    expect(run.output).not.toContain("WARNING");
  });

  test("a relay keeps idle connections longer than Cloudflare does, and only errors are logged", () => {
    expect(made.relay("relay-1.yaml").proxy.http.idle_timeout).toBe("16m");
    expect(made.read("wrangler.toml")).toMatch(
      /\[observability\]\nenabled = true\n[^[]*invocation_logs = false/,
    );
  });

  test("the state's location is written down, or asked for", async () => {
    const [placed, wrong] = await Promise.all([
      init(`${args} --location WEUR`),
      init(`${args} --location paris`),
    ]);
    expect(placed.read("edge.env")).toContain("CULVERT_LOCATION=weur\n");
    expect([placed, made].map(({ stdout }) => stdout.includes("CULVERT_LOCATION"))).toEqual([false, true]);
    expect(wrong.stderr).toContain("--location must be one of wnam, enam");
  });

  test("a domain below its zone is told of the certificate that it needs", async () => {
    const deep = await init("cloudflare t.example.com --zone example.com --relay 203.0.113.1");
    expect(deep.stdout).toContain("advanced certificate for *.t.example.com");
    expect(deep.read("wrangler.toml")).toContain('pattern = "*.t.example.com/*", zone_name = "example.com"');
  });
});

test("a self-hosted edge, and the ports that have no TLS, stay off public addresses", async () => {
  const made = await init("self-hosted example.com --relay 203.0.113.1 --accept-terms");
  expect(made.read("edge.env")).toContain("CULVERT_BIND_ADDR=127.0.0.1:8080\n");
  expect(made.relay("relay-1.yaml")).toMatchObject({
    proxy: { bind_addr: "127.0.0.1:8000" },
    upstream: { bind_addr: "127.0.0.1:8001" },
    ports: { tls: { bind_addr: ":443" }, http: { bind_addr: ":80" }, acme: { accept_terms: true } },
  });
});

test("one file in the way means that none is written", async () => {
  const cwd = tempFolder();
  writeFileSync(join(cwd, "wrangler.toml"), "mine");
  const { code, stderr } = await init("cloudflare example.com --relay 203.0.113.1 --out .", cwd);
  expect([code, stderr]).toEqual([1, expect.stringContaining("wrangler.toml exists")]);
  expect([readdirSync(cwd), readFileSync(join(cwd, "wrangler.toml"), "utf8")]).toEqual([
    ["wrangler.toml"],
    "mine",
  ]);
});

test("a refused plan leaves no folder", async () => {
  const { code, stderr, folder } = await init("self-hosted example.com --relay 203.0.113.1");
  expect([code, stderr, existsSync(folder)]).toEqual([1, expect.stringContaining("--accept-terms"), false]);
});
