import { existsSync, writeFileSync } from "node:fs";
import { join, posix } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { parseAllDocuments } from "yaml";
import { command } from "../../relay/cli/commands/config.ts";
import { dispatch } from "../../relay/cli/dispatch.ts";
import { leavesOf, shapeOf } from "../../relay/config/shape.ts";
import { relaySchema } from "../../relay/server/config/schema.ts";
import { root, tempFolder } from "../harness/process.ts";
import { examples, fileNameOf, pageAt, pages } from "./pages.ts";

function linksOf({ path, prose }) {
  const targets = [...prose.replace(/`[^`]*`/g, "x").matchAll(/\]\(([^)]+)\)/g)].map(([, target]) => target);
  return targets
    .filter((target) => !/^https?:/.test(target))
    .map((target) => {
      const [file, anchor] = target.split("#");
      return { from: path, to: file ? posix.join(posix.dirname(path), file) : path, anchor };
    });
}

/** As GitHub makes them. */
function anchorsOf({ prose }) {
  return [...prose.matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

test("every link leads to a file, and every anchor to a heading", () => {
  const links = pages.flatMap(linksOf);
  expect(links.length).toBeGreaterThan(pages.length);
  const isBroken = ({ to, anchor }) =>
    !existsSync(join(root, to)) || (anchor && !anchorsOf(pageAt(to)).includes(anchor));
  expect(links.filter(isBroken)).toEqual([]);
});

test("every page can be reached from the README", () => {
  const reached = new Set(["README.md"]);
  for (const path of reached) for (const { to } of linksOf(pageAt(path))) if (pageAt(to)) reached.add(to);
  expect(pages.map(({ path }) => path).filter((path) => !reached.has(path))).toEqual([]);
});

test("every source path that a page names exists", () => {
  const named = pages.flatMap(({ prose }) =>
    [...prose.matchAll(/`((?:relay|worker|shared|test|scripts)\/[\w./-]*)`/g)].map(([, path]) => path),
  );
  expect(named).toContain("worker/app.ts");
  // security.md shortens the names of tests, and CONTRIBUTING.md has the reader write block-methods.
  const exists = (path) => [path, `test/${path}.test.ts`].some((name) => existsSync(join(root, name)));
  expect(named.filter((path) => !exists(path) && !/block-methods/.test(path))).toEqual([]);
});

test("every fenced block is of a kind that is run or checked, or says why not", () => {
  const known = /^(text|json|yaml|sh|js|(sh|js|ts|yaml) needs=[a-z-]+)$/;
  expect(examples.filter(({ info }) => !known.test(info)).map(({ place }) => place)).toEqual([]);
  expect(pages.filter(({ prose }) => /```|~~~/.test(prose)).map(({ path }) => path)).toEqual([]);
});

test.each(examples.filter(({ language }) => language === "json"))("$place is JSON", ({ code }) => {
  expect(JSON.parse(code)).toBeTypeOf("object");
});

const yaml = examples.filter(({ language }) => language === "yaml");
const kinds = {
  "relay.yaml": "relay",
  "agent.yaml": "agent",
  "culvert.yml": "agent",
  "forward.yaml": "forward",
};

test.each(yaml.filter(({ needs }) => !needs))("$place passes culvert config check", async (example) => {
  const name = fileNameOf(example);
  expect(Object.keys(kinds), "begin it with a comment that names its file").toContain(name);
  const path = join(tempFolder(), name);
  writeFileSync(path, example.code);
  const [stdout, stderr] = [process.stdout, process.stderr].map((stream) =>
    vi.spyOn(stream, "write").mockReturnValue(true),
  );
  onTestFinished(() => void vi.restoreAllMocks());
  await dispatch("culvert config", command, ["check", path]);
  await dispatch("culvert config", command, ["check", path, "--kind", kinds[name]]);
  expect(stdout.mock.calls[0], "its kind is told from its content").toEqual(stdout.mock.calls[1]);
  expect(stderr.mock.calls.join("\n")).not.toContain("warning");
});

test.each(yaml.filter(({ needs }) => needs))("$place is YAML", ({ code }) => {
  expect(parseAllDocuments(code).flatMap(({ errors }) => errors)).toEqual([]);
});

test("docs/configuration.md lists every relay key with its default, and no other", () => {
  const [, tables] = pageAt("docs/configuration.md").prose.split("## Relay settings");
  const listed = [...tables.matchAll(/^\| `([\w.]+)` \| (?:`(.*?)`)? *\|/gm)].flatMap(
    ([, key, fallback = ""]) =>
      (/^(auth|tls)\./.test(key) ? ["proxy.", "upstream.", "admin."] : [""]).map((port) => [
        port + key,
        fallback,
      ]),
  );
  const real = leavesOf(shapeOf(relaySchema)).map(({ path, shape }) => [
    path.join("."),
    `${shape.fallback ?? ""}`,
  ]);
  expect(Object.fromEntries(listed)).toEqual(Object.fromEntries(real));
});
