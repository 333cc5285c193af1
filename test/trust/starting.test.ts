import { expect, onTestFinished, test } from "vitest";
import { workerdConfig } from "../../relay/cli/workerd/workerd-config.ts";
import { startCulvert, tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { openSocket } from "../modules/edge.ts";

async function standalone(args) {
  const relay = await startRelay(args);
  onTestFinished(() => relay.stop());
  return relay;
}

test.for([
  ["CULVERT_EDGE_SECRET", ""],
  ["CULVERT_EDGE_SECRET", "short"],
  ["CULVERT_EDGE_PREVIOUS_SECRET", "short"],
  ["CULVERT_STORAGE_KEY", ""],
  ["CULVERT_API_KEY", "short"],
])("the edge does not start with %s=%s", async ([name, value]) => {
  const env = { CULVERT_EDGE_SECRET: "e".repeat(32), CULVERT_STORAGE_KEY: "s".repeat(32), [name]: value };
  const flags = ["--state", tempFolder(), "--url", "http://localhost", "--bind-addr", "127.0.0.1:0"];
  const edge = startCulvert(["edge", ...flags], { env });
  onTestFinished(() => edge.stop());
  expect(await Promise.race([edge.exited, edge.waitFor(/edge ready/).catch(() => edge.exited)])).toBe(1);
  expect(edge.stderr).toContain(`${name} must be a secret`);
});

test("a relay does not start with an edge and no secret", async () => {
  const other = await standalone();
  await expect(standalone(["--edge.url", other.proxy]).then(() => "ready")).rejects.toThrow(
    "needs edge.secret",
  );
});

test.for([
  ["cluster.gossip", "gossip has no secret"],
  ["admin", "anyone who can reach the admin port"],
])("a standalone relay warns when its %s port is open to other machines", async ([port, warning]) => {
  const [open, local] = await Promise.all([standalone([`--${port}.bind-addr`, "0.0.0.0:0"]), standalone()]);
  expect(open.process.output).toContain(warning);
  expect(local.process.output).not.toContain(warning);
});

test("a standalone relay gives another site's page no tunnel and no raw dial", async () => {
  const { upstream, proxy } = await standalone();
  for (const url of [`${upstream}/piko/v1/upstream/app`, `${proxy}/_piko/v1/tcp/app`]) {
    expect((await openSocket(url, { origin: "http://page.example" })).refused).toBe("403 BROWSER_REFUSED");
  }
  const { socket } = await openSocket(`${upstream}/piko/v1/upstream/app`, { origin: upstream });
  expect(socket.readyState).toBe(socket.OPEN);
  socket.terminate();
});

// Read from the configuration, because a request that got through would reach the machine's metadata service.
test("a self-hosted edge is denied link-local addresses", () => {
  expect(workerdConfig([])).toMatch(/name = "internet".*deny = \[[^\]]*"169\.254\.0\.0\/16"/);
});
