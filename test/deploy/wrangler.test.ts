// The worker as Cloudflare's own tools build and run it, with no CULVERT_MODE.
import { once } from "node:events";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Miniflare } from "miniflare";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { unstable_getMiniflareWorkerOptions } from "wrangler";
import { freePort, lookupLocalhost, request, startService } from "../harness/http.ts";
import { root, startProcess, tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { connectWebSocket, webSocketServer } from "../harness/sockets.ts";

const secrets = {
  CULVERT_EDGE_SECRET: "the-edge-secret-of-this-test",
  CULVERT_STORAGE_KEY: "the-storage-key-of-this-test",
  CULVERT_API_KEY: "the-api-key-of-this-test",
};
const variablesFor = (port) => ({
  ...secrets,
  CULVERT_URL: `http://localhost:${port}`,
  CULVERT_LOCATION: "weur",
});
let folder, service;

function wrangler(args) {
  const env = {
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_HIDE_BANNER: "true",
    CLOUDFLARE_CF_FETCH_ENABLED: "false",
    XDG_CONFIG_HOME: folder,
  };
  const command = join(root, "node_modules/wrangler/bin/wrangler.js");
  return startProcess(process.execPath, [command, ...args], { cwd: folder, env });
}

beforeAll(async () => {
  folder = tempFolder();
  // Its build step would replace dist/ under the other tests.
  const config = readFileSync(join(root, "wrangler.toml"), "utf8").replace(/^\[build\]\n(.+\n)+/m, "");
  writeFileSync(join(folder, "wrangler.toml"), config);
  cpSync(join(root, "dist/worker.js"), join(folder, "dist/worker.js"));
  service = await startService();
  webSocketServer({ server: service.server }).on("connection", (socket) => socket.send("first"));
});
afterAll(() => service.close());

async function servesApiAndTunnel(port) {
  const call = async (path, body) => {
    const headers = {
      authorization: `Bearer ${secrets.CULVERT_API_KEY}`,
      "ngrok-version": "2",
      "content-type": "application/json",
    };
    const url = `http://culvert-api.localhost:${port}${path}`;
    return (await request(url, { method: "POST", headers, body: JSON.stringify(body) })).json();
  };
  const { token } = await call("/credentials", {});
  const proxy = await freePort();
  const relay = await startRelay([
    ...["--edge.url", `http://127.0.0.1:${port}`, "--edge.secret", secrets.CULVERT_EDGE_SECRET],
    ...["--proxy.bind-addr", `127.0.0.1:${proxy}`, "--proxy.advertise-url", `http://localhost:${proxy}`],
  ]);
  onTestFinished(() => relay.stop());
  await relay.agent("app", service.port, ["--connect.token", token, "--basic-auth", "ann:password-1"]);

  const url = `http://app.localhost:${port}/a?b`;
  const headers = { authorization: `Basic ${btoa("ann:password-1")}` };
  expect((await request(url)).status).toBe(401);
  expect((await request(url, { method: "PUT", headers, body: "sent" })).json()).toMatchObject({
    ...{ method: "PUT", url: "/a?b", body: "sent" },
    headers: { host: `app.localhost:${port}` },
  });
  const socket = connectWebSocket(url.replace("http", "ws"), { headers, lookup: lookupLocalhost });
  expect(String((await once(socket, "message"))[0])).toBe("first");
  socket.terminate();
  expect((await call("/reserved_domains", { domain: "www.example.org" })).cname_target).toBe(
    "cname.localhost",
  );
}

test("the bundle that wrangler would deploy serves, with wrangler.toml's bindings and migrations", async () => {
  const built = wrangler(["deploy", "--dry-run", "--outdir", "out"]);
  expect(await built.exited, built.output).toBe(0);
  const { workerOptions } = unstable_getMiniflareWorkerOptions(join(folder, "wrangler.toml"));
  const port = await freePort();
  const miniflare = new Miniflare({
    ...workerOptions,
    ...{ host: "127.0.0.1", port, cf: false, modulesRoot: join(folder, "out") },
    modules: [{ type: "ESModule", path: join(folder, "out/worker.js") }],
    bindings: variablesFor(port),
  });
  onTestFinished(() => miniflare.dispose());
  await miniflare.ready;
  await servesApiAndTunnel(port);
});

test("wrangler dev serves, with variables from .dev.vars and --var", async () => {
  const [port, inspector] = [await freePort(), await freePort()];
  const { CULVERT_URL, ...others } = variablesFor(port);
  writeFileSync(
    join(folder, ".dev.vars"),
    Object.entries(others)
      .map((pair) => `${pair.join("=")}\n`)
      .join(""),
  );
  const flags = ["--ip", "127.0.0.1", "--port", `${port}`, "--inspector-port", `${inspector}`];
  const dev = wrangler(["dev", ...flags, "--var", `CULVERT_URL:${CULVERT_URL}`]);
  onTestFinished(() => dev.stop());
  await dev.waitFor(/Ready on/);
  await servesApiAndTunnel(port);
});
