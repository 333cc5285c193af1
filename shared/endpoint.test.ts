import fc from "fast-check";
import { expect, test } from "vitest";
import { canonicalEndpoint, hostnameOf } from "./endpoint.ts";
import { shardOf } from "./link/messages.ts";

test.each(["app", "APP", "app.", "App.Example.com", "app.example.com.", "app.example.com.example.com"])(
  "%s is the endpoint app",
  (name) => expect(canonicalEndpoint(name, "example.com")).toBe("app"),
);

test.each(["", ".", "a b", "a/b", "a,b", "%61", "\u212a", "a".repeat(254)])("%j is no endpoint", (name) => {
  expect(() => canonicalEndpoint(name, "example.com")).toThrow("invalid endpoint id");
});

test("a canonical name stays as it is", () => {
  const names = fc.array(fc.constantFrom("a", "B", ".", "example.com", "-"), { maxLength: 8 });
  fc.assert(
    fc.property(names, (parts) => {
      const once = canonicalEndpoint(`x${parts.join("")}`, "example.com");
      expect(canonicalEndpoint(once, "example.com")).toBe(once);
    }),
    { seed: 1 },
  );
});

test("a Host header gives its host name", () => {
  expect(["A.b.:80", "[::1]:80", "[::1]", "a"].map(hostnameOf)).toEqual(["a.b", "[::1]", "[::1]", "a"]);
});

test("an endpoint's shard is fixed by FNV-1a, whose hash of 'a' is e40c292c", () => {
  expect(shardOf("a", 256)).toBe(0x29);
});
