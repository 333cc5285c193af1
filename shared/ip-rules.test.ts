import { BlockList } from "node:net";
import fc from "fast-check";
import { expect, test } from "vitest";
import { canonicalCidr, compileIpRules } from "./ip-rules.ts";

const allows = (sets, ip) => compileIpRules(sets)(ip).allowed;

test("deny wins, every set must pass, and the deciding rule is named", () => {
  const check = compileIpRules([
    { allow_cidrs: ["10.0.0.0/8"], deny_cidrs: ["10.1.1.0/24"] },
    { allow_cidrs: ["10.1.0.0/16", "192.0.2.0/24"] },
  ]);
  expect(check("10.1.2.3")).toEqual({ allowed: true, rule: "10.1.0.0/16" });
  expect(check("10.1.1.3")).toEqual({ allowed: false, rule: "10.1.1.0/24" });
  expect(check("10.2.0.1").allowed).toBe(false);
  expect(check("192.0.2.1").allowed).toBe(false);
});

test("an empty allow list admits nobody, and a missing one everybody", () => {
  expect(allows([{ allow_cidrs: [] }], "192.0.2.1")).toBe(false);
  expect(allows([{ deny_cidrs: ["10.0.0.0/8"] }], "192.0.2.1")).toBe(true);
});

test("a mapped address is IPv4, in a client and in a rule", () => {
  for (const ip of ["192.0.2.1", "::ffff:192.0.2.1", "::FFFF:c000:201"]) {
    expect(allows([{ deny_cidrs: ["192.0.2.0/24"] }], ip)).toBe(false);
    expect(allows([{ allow_cidrs: ["::ffff:192.0.2.0/120"] }], ip)).toBe(true);
    expect(allows([{ allow_cidrs: ["::/0"] }], ip)).toBe(false);
  }
});

test("what cannot be read refuses", () => {
  for (const ip of ["", "unknown", "1", "0x7f.0.0.1", "010.0.0.1", "192.0.2.1:80"]) {
    expect(allows([{ deny_cidrs: ["10.0.0.0/8"] }], ip), ip).toBe(false);
  }
  expect(allows([{ deny_cidrs: ["nonsense"] }], "192.0.2.1")).toBe(false);
});

test.each([
  ["ipv4", 4, (bytes) => bytes.join(".")],
  ["ipv6", 16, (bytes) => `2${Buffer.from(bytes).toString("hex").slice(1)}`.match(/..../g).join(":")],
])("%s ranges match as Node's BlockList does", (family, size, format) => {
  const bytes = fc.uint8Array({ minLength: size, maxLength: size });
  const property = fc.property(bytes, fc.nat(size * 8), fc.nat(size * 8 - 1), (network, bits, flipped) => {
    const client = network.slice();
    client[flipped >> 3] ^= 0x80 >> (flipped & 7);
    const oracle = new BlockList();
    oracle.addSubnet(format(network), bits, family);
    const sets = [{ allow_cidrs: [`${format(network)}/${bits}`] }];
    return allows(sets, format(client)) === oracle.check(format(client), family);
  });
  fc.assert(property, { seed: 4, numRuns: 500 });
});

test("any text is either no range or has one spelling", () => {
  const pieces = fc.constantFrom("::", ":", ".", "/", "0", "1", "ffff", "255", "10.0.0.1", "96", "%", " ");
  const property = fc.property(fc.string({ unit: pieces, maxLength: 7 }), (text) => {
    const canonical = canonicalCidr(text);
    return canonical === undefined || canonicalCidr(canonical) === canonical;
  });
  fc.assert(property, { seed: 4, numRuns: 5000 });
});
