import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { forward } from "../../relay/agent/sdk.ts";
import { Sealer } from "../../relay/server/core/sealed.ts";
import { copyPath } from "../../relay/server/link/copy-keeper.ts";
import { domain, edgeSecret } from "../front-door/deployment.ts";
import { request, startService } from "../harness/http.ts";
import { root, tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";

const fixtures = join(root, "test/fixtures/relay-copy");

test.each(readdirSync(fixtures))("a relay with no edge serves from the copy %s", async (name) => {
  const [service, deadEdge] = await Promise.all([
    startService(),
    startService(({ socket }) => socket.destroy()),
  ]);
  const edge = { url: deadEdge.url, copy_folder: tempFolder() };
  const sealer = new Sealer([edgeSecret], "relay.copy");
  const saved = await sealer.read(join(fixtures, name, "edge-copy"));
  // As it is, it would be too old, and another edge's.
  await sealer.write(copyPath({ edge }, "edge-copy"), {
    ...saved,
    edgeUrl: edge.url,
    confirmedAtMs: Date.now(),
  });
  const relay = await startRelay([
    ...["--edge.url", edge.url, "--edge.secret", edgeSecret, "--edge.copy-folder", edge.copy_folder],
    ...["--ports.http.bind-addr", "127.0.0.1:0"],
  ]);
  onTestFinished(async () => void [await relay.stop(), service.close(), deadEdge.close()]);
  const { token } = JSON.parse(readFileSync(join(fixtures, name, "facts.json"), "utf8"));
  const tunnel = await forward("office", service.port, { url: relay.upstream, token });
  const statusWith = async (secret) => {
    const headers = { host: `office.${domain}`, "x-gitlab-token": secret };
    return (await request(`http://${relay.addresses.http}`, { method: "POST", headers })).status;
  };
  expect([await statusWith("fixture-webhook-secret"), await statusWith("wrong")]).toEqual([200, 403]);
  await tunnel.close(0);
});
