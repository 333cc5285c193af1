import { expect, test } from "vitest";
import { startProcess } from "../../test/harness/process.ts";

/** The collections that noting 60 MiB brings, and what V8 said of the flags. */
async function collectionsIn(setUp) {
  const program = `
    import { GCProfiler } from "node:v8";
    import { expectHttp2, manageGarbage, noteTraffic } from "${new URL("garbage.ts", import.meta.url)}";
    ${setUp}
    expectHttp2();
    const profiler = new GCProfiler();
    profiler.start();
    for (let count = 0; count < 60; count++) noteTraffic(1 << 20);
    console.log(profiler.stop().statistics.length);`;
  const run = startProcess(process.execPath, ["--import", "tsx", "--input-type=module", "-e", program]);
  await run.exited;
  return { count: Number(run.output), complaints: run.stderr };
}

test("Culvert's own process collects as traffic passes, and one that embeds the SDK is left alone", async () => {
  const [own, embedding] = await Promise.all([collectionsIn("manageGarbage();"), collectionsIn("")]);
  expect([own.complaints, own.count >= 10, embedding.count]).toEqual(["", true, 0]);
});
