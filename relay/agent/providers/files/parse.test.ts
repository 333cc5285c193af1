import fc from "fast-check";
import { expect, test } from "vitest";
import { providerLimits } from "../../../../shared/limits/providers.ts";
import { decodeText } from "../../../config/text-file.ts";
import { checkSpec } from "../../spec/spec.ts";
import { globPattern } from "../settings.ts";
import { parseBackends } from "./parse.ts";
import { isLeftover } from "./scan.ts";

const seeded = { seed: 7, numRuns: 500 };

test.each([
  ["https/A.Example.com.", { endpoint: "a.example.com", protocol: "http" }],
  ["https://a.example.com/", { endpoint: "a.example.com", protocol: "http" }],
  ["app", { endpoint: "app", protocol: "http" }],
  ["tls/app", { endpoint: "app", protocol: "tls" }],
  ["tcp/relay.example.com:20001", { protocol: "tcp", remoteAddr: "relay.example.com:20001" }],
])("reads the endpoint %s", (endpoint, spec) => {
  expect(parseBackends(`a ${endpoint} localhost:80 # note`, "f")).toMatchObject([{ id: "a", spec }]);
});

test.each([
  ["b https/b", "found 2"],
  ["b https/ 80", "the endpoint must be"],
  ["b ftp/b 80", "the endpoint must be"],
  ["b https/b/path 80", "the endpoint must be"],
  ["b https/b:8443 80", "only a tcp/ endpoint"],
  ["b https/b http://user:s3cret@host", "may hold no user"],
  ["b https/b\u200b 80", "invisible"],
  ["a https/b 80", "already used at f:1"],
])("refuses %s, with its line", (line, reason) => {
  const parse = () => parseBackends(`a https/a 80\n\n${line}`, "f");
  expect(parse).toThrow(new RegExp(`f:3: .*${reason}`));
  expect(parse).not.toThrow("s3cret");
});

test("refuses a file with too many tunnels", () => {
  const lines = Array.from({ length: providerLimits.tunnels + 1 }, (_, index) => `${index} a 80`);
  expect(() => parseBackends(lines.join("\n"), "f")).toThrow(`f:${lines.length}: more than the limit`);
});

test("spacing, comments, line ends and encodings change nothing", () => {
  const rows = fc.uniqueArray(fc.stringMatching(/^[a-z][a-z\d]{0,8}$/), { minLength: 1 });
  const gap = fc.constantFrom(" ", "\t", " \t ", "\u00a0");
  const end = fc.constantFrom("\n", "\r\n", "\r", " # x\n", "\n\n  # y z\r\n");
  const property = fc.property(
    rows,
    gap,
    end,
    fc.constantFrom("utf8", "utf16le"),
    (ids, gap, end, encoding) => {
      const text = ids.map((id) => ["", id, `https/${id}`, "http://localhost:80", end].join(gap)).join("");
      const backends = parseBackends(decodeText(Buffer.from(`\uFEFF${text}`, encoding), "f"), "f");
      expect(backends.map(({ spec }) => [spec.endpoint, spec.address])).toEqual(
        ids.map((id) => [id, "http://localhost:80"]),
      );
    },
  );
  fc.assert(property, { ...seeded, numRuns: 100 });
});

test("any text gives valid tunnels or an error with a line", () => {
  const parts = [
    "https/",
    "tcp/",
    "tls://",
    "http://",
    "file://",
    "unix:",
    "a",
    ".",
    ":",
    "80",
    "[::1]",
    "%",
    "#",
    "/",
  ];
  const field = fc
    .array(
      fc.oneof(
        { arbitrary: fc.constantFrom(...parts), weight: 9 },
        fc.string({ unit: "binary", maxLength: 3 }),
      ),
      { minLength: 1, maxLength: 3 },
    )
    .map((list) => list.join(""));
  const lines = fc.array(
    fc.tuple(field, field, field).map((fields) => fields.join(" ")),
    { minLength: 1, maxLength: 2 },
  );
  let accepted = 0;
  const property = fc.property(lines, (text) => {
    let backends = [];
    try {
      backends = parseBackends(text.join("\n"), "f");
    } catch (error) {
      expect(error).toMatchObject({
        code: "ERR_CULVERT_INVALID_PROVIDER_FILE",
        detail: expect.stringMatching(/^f:\d+: /),
      });
    }
    for (const { spec } of backends) checkSpec(spec);
    accepted += backends.length;
  });
  fc.assert(property, { ...seeded, numRuns: 3000 });
  expect(accepted).toBeGreaterThan(0);
});

test("globs match whole names, and editors' files are passed over", () => {
  const names = ["a.conf", "aXconf", "a.conf.x", "b+(1).conf", "c.conf"];
  const matching = (glob) => names.filter((name) => globPattern(glob).test(name));
  expect(matching("?.conf")).toEqual(["a.conf", "c.conf"]);
  expect(matching("[!a]*.conf")).toEqual(["b+(1).conf", "c.conf"]);
  expect(matching("b+(1).*")).toEqual(["b+(1).conf"]);
  for (const glob of ["[a", "x/*", "*.{a,b}"]) expect(() => globPattern(glob)).toThrow("files_glob");
  const leftovers = ["..data", ".a.swp", "a~", "#a#", "4913", "a.tmp", "a.dpkg-new", "a___jb_old___"];
  expect([...names, ...leftovers].filter(isLeftover)).toEqual(leftovers);
});
