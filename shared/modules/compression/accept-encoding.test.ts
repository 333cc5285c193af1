import fc from "fast-check";
import { expect, test } from "vitest";
import { chooseEncoding } from "./accept-encoding.ts";

const offers = ["br", "gzip", "deflate"];

test.each([
  ["", undefined],
  ["gzip, deflate, br, zstd", "br"],
  ["deflate, gzip", "gzip"],
  ["GZIP ; Q=0.5 ,, deflate;q=0.6", "deflate"],
  ["x-gzip", "gzip"],
  ["compress, zstd", undefined],
  ["gzip;q=0", undefined],
  ["gzip, gzip;q=0.000", undefined],
  ["*", "br"],
  ["br;q=0, *;q=0.1", "gzip"],
  ["*;q=0", undefined],
  ["gzip;q=0.5, identity", undefined],
  ["gzip;q=0.001", "gzip"],
  ["gzip;q=2, br;q=x, deflate;q=.2", "deflate"],
])("%j gives %s", (header, encoding) => expect(chooseEncoding(header, offers)).toBe(encoding));

test("picks the greatest weight, in any order and spacing", () => {
  const members = fc.uniqueArray(fc.tuple(fc.constantFrom(...offers, "zstd"), fc.nat(1000)), {
    selector: ([name]) => name,
  });
  const property = fc.property(members, fc.constantFrom("", " ", "\t"), (list, gap) => {
    const header = list.map(([name, weight]) => `${name}${gap};${gap}q=${weight / 1000}`).join(`,${gap}`);
    const usable = list.filter(([name, weight]) => name !== "zstd" && weight > 0);
    usable.sort((a, b) => b[1] - a[1] || offers.indexOf(a[0]) - offers.indexOf(b[0]));
    expect(chooseEncoding(header, offers)).toBe(usable[0]?.[0]);
  });
  fc.assert(property, { seed: 4, numRuns: 1000 });
});

test("from arbitrary text, it picks only what was named", () => {
  const unit = fc.constantFrom(
    ...offers,
    "*",
    ",",
    ";",
    "q=",
    "0",
    "1",
    ".",
    " ",
    '"',
    "\0",
    "__proto__",
    "é",
  );
  const property = fc.property(fc.string({ unit, maxLength: 20, size: "max" }), (header) => {
    const chosen = chooseEncoding(header, offers);
    return chosen === undefined || header.includes(chosen) || header.includes("*");
  });
  fc.assert(property, { seed: 4, numRuns: 5000 });
});
