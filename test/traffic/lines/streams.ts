import { once } from "node:events";
import { createGunzip } from "node:zlib";
import { expect, test } from "vitest";
import { until } from "../../harness/wait.ts";
import { source } from "../bulk.ts";
import { closed, collect, responseTo, type Site, startSite } from "../site.ts";
import type { Rig } from "../suite.ts";

/** The service writes each piece only after the client has the one before, so any buffering hangs. */
async function inLockstep(site: Site, type: string) {
  let writer;
  const client = site.serve((_, response) => {
    writer = response.writeHead(200, { "content-type": type });
    writer.flushHeaders();
  });
  const response = await responseTo(client.open({ headers: { "accept-encoding": "gzip" } }).end());
  const arrived = collect(response.headers["content-encoding"] ? response.pipe(createGunzip()) : response);
  for (const piece of ["data: 1\n\n", "data: 2\n\n", "data: 3\n\n"]) {
    writer.write(piece);
    await arrived(piece);
  }
  writer.end();
  await once(response, "end");
  return arrived("");
}

export function streams(rig: Rig) {
  const types = ["text/event-stream", "text/plain"];
  const written = "data: 1\n\ndata: 2\n\ndata: 3\n\n";

  test.each(types)("%s arrives as it is written, headers first", async (type) => {
    expect(await inLockstep(rig.site, type)).toBe(written);
  });

  // Modules run only at the edge.
  if (rig.name === "edge" || rig.name === "door") {
    test("and with compression on", async ({ onTestFinished }) => {
      const site = await startSite(rig.path, { flags: ["--compression"] });
      onTestFinished(() => site.service.close());
      const page = site.serve((_, response) =>
        response.setHeader("content-type", "text/plain").end("x".repeat(9000)),
      );
      const { headers } = await page.request({ headers: { "accept-encoding": "gzip" } });
      expect(headers["content-encoding"]).toBe("gzip");
      for (const type of types) expect(await inLockstep(site, type)).toBe(written);
    });
  }

  test.each([
    ["before the reply", () => {}],
    ["during a quiet reply", (response) => response.write("first")],
    ["during a download", (response) => source(Number.POSITIVE_INFINITY).pipe(response)],
  ])("a client that goes away %s cancels the request at the service", async (when, answer) => {
    let pending;
    const client = rig.site.serve((_, response) => {
      pending = response;
      answer(response);
    });
    const outgoing = client.open().end();
    if (when === "before the reply") await until(() => pending);
    else await once(await responseTo(outgoing), "data");
    outgoing.destroy();
    await closed(pending);
    expect(pending.writableEnded).toBe(false);
  });
}
