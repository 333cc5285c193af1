import { expect, test } from "vitest";
import { coveringNames } from "../../../shared/catalogue/names.ts";
import { readDomainName } from "./domain-name.ts";

test.each([
  ["App", "app", false],
  ["app.base.test.", "app", false],
  ["*.team.base.test", "*.team", false],
  ["*", "*", false],
  ["WWW.Example.com", "www.example.com", true],
  ["*.bücher.example", "*.xn--bcher-kva.example", true],
])("%s is the endpoint %s", (given, endpoint, custom) => {
  expect(readDomainName(given, "base.test")).toEqual({ endpoint, custom });
});

test.each([
  "",
  "base.test",
  "a..b",
  "a.*.com",
  "-a.com",
  "10.0.0.1",
  "a.com:80",
  "a.com/x",
  "a b",
  "a".repeat(64),
])("%j cannot be reserved", (given) => expect(readDomainName(given, "base.test")).toHaveProperty("problem"));

test("the nearest domain comes first, and none covers a TCP address", () => {
  expect(coveringNames("a.b.com")).toEqual(["a.b.com", "*.b.com", "*.com"]);
  expect(coveringNames("app")).toEqual(["app", "*"]);
  expect(coveringNames("tcp.b.com:20000")).toEqual([]);
});
