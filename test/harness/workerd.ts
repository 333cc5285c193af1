import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { workerdConfig, workerRuntime } from "../../relay/cli/workerd/workerd-config.ts";
import { freePort, request } from "./http.ts";
import { startProcess, tempFolder } from "./process.ts";
import { until } from "./wait.ts";

/** A bundled script on workerd, with the edge's bindings and only these variables. Its state is in `folder`. */
export async function startWorkerd(script, variables = {}, folder = tempFolder()) {
  writeFileSync(join(folder, "worker.js"), script);
  writeFileSync(join(folder, "config.capnp"), workerdConfig(Object.keys(variables)));
  const port = await freePort();
  const args = [
    ...["serve", join(folder, "config.capnp"), `--import-path=${folder}`],
    ...[`--socket-addr=http=127.0.0.1:${port}`, `--directory-path=state=${folder}`],
  ];
  const workerd = startProcess(createRequire(import.meta.url)("workerd").default, args, { env: variables });
  const url = `http://127.0.0.1:${port}`;
  await until(() => request(url));
  return { url, stop: () => workerd.stop("SIGKILL") };
}

/** Runs a module's default handler, with its class `Probe` behind every Durable Object binding. */
export async function startProbe(moduleUrl) {
  const path = fileURLToPath(moduleUrl);
  const classes = Object.values(workerRuntime.durableObjects).map((name) => `Probe as ${name}`);
  const { outputFiles } = await build({
    stdin: { contents: `export { default, ${classes} } from ${JSON.stringify(path)};`, resolveDir: "/" },
    bundle: true,
    write: false,
    format: "esm",
    external: ["cloudflare:*", "node:*"],
  });
  return startWorkerd(outputFiles[0].text);
}
