// Bundles the command, the SDK and the worker into dist/.
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = fileURLToPath(new URL("..", import.meta.url));
const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const common = {
  absWorkingDir: root,
  bundle: true,
  format: "esm",
  metafile: true,
  logLevel: "warning",
  define: { CULVERT_VERSION: JSON.stringify(manifest.version) },
};

/** The builds of browser code, whose packages need their licences shown too. */
const browserBuilds = [];

/** `import text from "./page.ts?bundle"` gives that browser script or style sheet, bundled, as a string. */
const browserAssets = {
  name: "browser-assets",
  setup(plugin) {
    plugin.onResolve({ filter: /\?bundle$/ }, ({ path, resolveDir }) => ({
      path: join(resolveDir, path.slice(0, -"?bundle".length)).slice(root.length),
      namespace: "browser",
    }));
    plugin.onLoad({ filter: /./, namespace: "browser" }, async ({ path }) => {
      const result = await build({ ...common, entryPoints: [join(root, path)], minify: true, write: false });
      browserBuilds.push(result);
      return { contents: result.outputFiles[0].text, loader: "text" };
    });
  },
};

/** zod's entry point pulls in its messages in every language. */
const englishZod = {
  name: "english-zod",
  setup(plugin) {
    plugin.onLoad({ filter: /zod[\\/]v4[\\/]locales[\\/]index\.js$/ }, () => ({
      contents: 'export { default as en } from "./en.js";',
    }));
  },
};

/** Importing one of Node's modules loads all its lazy parts too, which slows every start; requiring it does not. */
const requiredBuiltins = {
  name: "required-builtins",
  setup(plugin) {
    plugin.onResolve({ filter: /^node:/ }, ({ path, kind, importer }) => {
      if (kind !== "import-statement") return undefined;
      // One for each importer, since shared ones would split the bundle into more files.
      return { path: `${path} for ${relative(root, importer)}`, namespace: "builtin", pluginData: path };
    });
    plugin.onLoad({ filter: /./, namespace: "builtin" }, ({ pluginData }) => ({
      contents: `module.exports = require("${pluginData}");`,
    }));
  },
};

/** Loading these file by file would be most of a start. The others are large or native, and loaded on demand. */
const inlined = ["hono", "ipaddr.js", "jose", "pino", "prom-client", "ws", "yaml", "yamux-js", "zod"];
const packages = Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies });

/** The licence of each package that has code in the bundles. */
function licences(results) {
  const inputs = results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
  const folders = new Set(
    inputs.flatMap((path) => /^(?!builtin:).*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
  );
  return [...folders].sort().map((folder) => {
    const read = (name) => readFileSync(resolve(root, folder, name), "utf8");
    const { name, version, license } = JSON.parse(read("package.json"));
    const file = readdirSync(resolve(root, folder)).find((entry) => /^licen[cs]e/i.test(entry));
    return `${name} ${version} (${license})\n\n${file ? read(file) : ""}`;
  });
}

rmSync(join(root, "dist"), { recursive: true, force: true });
const results = await Promise.all([
  build({
    ...common,
    entryPoints: { culvert: "relay/cli/main.ts", sdk: "relay/agent/sdk.ts" },
    outdir: "dist",
    platform: "node",
    target: "node20",
    splitting: true,
    external: [...packages.filter((name) => !inlined.includes(name)), "utf-8-validate"],
    // For the CommonJS among them.
    banner: {
      js: 'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);',
    },
    plugins: [englishZod, requiredBuiltins],
  }),
  build({
    ...common,
    entryPoints: ["worker/index.ts"],
    outfile: "dist/worker.js",
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:*", "node:*"],
    target: "es2023",
    plugins: [browserAssets, englishZod],
  }),
]);
chmodSync(join(root, "dist/culvert.js"), 0o755);
writeFileSync(
  join(root, "dist/LICENSES.txt"),
  licences([...results, ...browserBuilds]).join(`\n${"-".repeat(80)}\n`),
);
