import { build } from "esbuild";
import { expect, test } from "vitest";
import { request } from "../harness/http.ts";
import { root } from "../harness/process.ts";
import { startWorkerd } from "../harness/workerd.ts";
import { outcome } from "../modules/edge.ts";

/** The built worker, with every call to one binding's Durable Objects failing. */
const withBroken = (binding) => `
  import worker from "./dist/worker.js";
  export * from "./dist/worker.js";
  const object = new Proxy({}, { get: () => () => Promise.reject(new Error("the object is down")) });
  const namespace = { idFromName: (name) => name, get: () => object, getByName: () => object };
  export default {
    fetch: (request, env, context) => worker.fetch(request, { ...env, ${binding}: namespace }, context),
  };`;

test.for([
  ["policy", "STORE"],
  ["route", "COORDINATOR"],
])("an edge that cannot read an endpoint's %s answers 503", async ([, binding], { onTestFinished }) => {
  const { outputFiles } = await build({
    stdin: { contents: withBroken(binding), resolveDir: root },
    ...{ bundle: true, write: false, format: "esm", external: ["cloudflare:*", "node:*"] },
  });
  const edge = await startWorkerd(outputFiles[0].text, {
    CULVERT_URL: "http://localhost",
    CULVERT_EDGE_SECRET: "e".repeat(32),
    CULVERT_STORAGE_KEY: "s".repeat(32),
  });
  onTestFinished(edge.stop);
  for (const headers of [{ host: "app.localhost" }, { "x-piko-endpoint": "app" }]) {
    expect(outcome(await request(edge.url, { headers }))).toBe("503 EDGE_STATE_UNAVAILABLE");
  }
});
