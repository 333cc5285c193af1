import { execFileSync } from "node:child_process";
import { appendFileSync, cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { create } from "../api/calls.ts";
import { request, startService } from "../harness/http.ts";
import { root, runCulvert, startCulvert, tempFolder } from "../harness/process.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";

// Adds the module of CONTRIBUTING.md to a copy of the source, as a reader would, and uses it.

const copy = tempFolder();
const command = join(copy, "dist/culvert.js");
const run = (...args) => execFileSync(process.execPath, args, { cwd: copy, encoding: "utf8" });
let stack, service;

beforeAll(async () => {
  for (const name of ["shared", "relay", "worker", "scripts", "package.json", "tsconfig.base.json"]) {
    cpSync(join(root, name), join(copy, name), { recursive: true });
  }
  symlinkSync(join(root, "node_modules"), join(copy, "node_modules"));
  const page = readFileSync(join(root, "CONTRIBUTING.md"), "utf8");
  for (const [, path, code] of page.matchAll(/^```ts.*\n\/\/ (shared\/\S+)\n([\s\S]*?)^```/gm)) {
    mkdirSync(dirname(join(copy, path)), { recursive: true });
    appendFileSync(join(copy, path), code);
  }
  run("scripts/build.mjs");
  [stack, service] = await Promise.all([startStack({ command }), startService()]);
}, 120_000);

afterAll(async () => {
  service?.close();
  await stack?.stop();
});

async function statuses(name) {
  const replies = await Promise.all(["GET", "DELETE"].map((method) => request(stack.url(name), { method })));
  return replies.map(({ status, headers }) => headers["culvert-error-code"] ?? status);
}

const guarded = [200, "ERR_CULVERT_METHOD_BLOCKED"];
const serve = (...args) => startCulvert([...args, ...stack.connect()], { command }).waitFor(/serving/);

test("it passes the type checker", () => {
  expect(run(join(root, "node_modules/typescript/bin/tsc"), "-p", "worker")).toBe("");
});

test("by flag, with its help and its variable", async () => {
  const header = ["--response-header-add", "x-decision: ${.block_methods.decision}"];
  await serve("agent", "http", "flag", `${service.port}`, "--block-method", "delete,put", ...header);
  expect(await statuses("flag")).toEqual(guarded);
  expect((await request(stack.url("flag"))).headers["x-decision"]).toBe("allow");
  expect((await runCulvert(["http", "--help"], { command })).stdout).toContain("--block-method METHOD");
});

test("by file, where it may not be empty", async () => {
  const path = join(tempFolder(), "agent.yaml");
  const write = (methods) =>
    writeFileSync(
      path,
      `listeners:\n- {endpoint_id: file, addr: ${service.port}, block_methods: {methods: ${methods}}}`,
    );
  write("[DELETE]");
  await serve("agent", "start", "--config.path", path);
  expect(await statuses("file")).toEqual(guarded);
  write('[""]');
  expect((await runCulvert(["config", "check", path], { command })).stderr).toMatch(
    /block_methods.* is empty/,
  );
});

test("by API", async () => {
  await serve("agent", "http", "api", `${service.port}`);
  expect(await statuses("api")).toEqual([200, 200]);
  const configuration = await create(stack, "endpoint_configurations", {
    type: "http",
    block_methods: { methods: ["delete"] },
  });
  expect(configuration.block_methods).toEqual({ enabled: true, methods: ["DELETE"] });
  await create(stack, "reserved_domains", { name: "api", http_endpoint_configuration_id: configuration.id });
  await until(async () => (await statuses("api"))[1] !== 200);
  expect(await statuses("api")).toEqual(guarded);
  const { paths } = (await stack.call("GET", "/openapi.json")).json();
  expect(Object.keys(paths)).toContain("/endpoint_configurations/{id}/block_methods");
});
