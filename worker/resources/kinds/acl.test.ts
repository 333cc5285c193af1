import fc from "fast-check";
import { expect, test } from "vitest";
import { aclAllows } from "../../../shared/catalogue/acl.ts";
import { aclField } from "./acl.ts";

test.each([
  ["bind:app", "app", true],
  ["bind:App.Example.com.", "app.example.com", true],
  ["bind:app", "app2", false],
  ["bind:*.example.com", "a.b.example.com", true],
  ["bind:*.example.com", "*.example.com", true],
  ["bind:*.example.com", "example.com", false],
  ["bind:*.example.com", "badexample.com", false],
  ["bind:*.example.com", "tcp.example.com:20000", false],
  ["bind:a.example.com", "*.example.com", false],
  ["bind:team-*", "team-a", true],
  ["bind:team-*", "team-a.example.com", false],
  ["bind:tcp.example.com:20000", "tcp.example.com:20000", true],
  ["bind:tcp.example.com:2000", "tcp.example.com:20000", false],
  ["bind:tcp.example.com:*", "tcp.example.com:20000", true],
  ["bind:a*a", "a", false],
  ["bind:*", "a.example.com", true],
  ["*", "a.example.com", true],
])("%s and %s: %s", (rule, name, allowed) => {
  expect(aclAllows(aclField.parse([rule]), [name])).toBe(allowed);
});

test.each(["", "bind:", "app", "bind:https://a.example.com", "bind:a b", "bind:*.*.com", "bind:edge=x"])(
  "%j is no rule",
  (rule) => expect(aclField.safeParse([rule]).success).toBe(false),
);

test("a rule with no wildcard allows its own name alone", () => {
  const name = fc.stringMatching(/^[ab.:-]{0,3}[ab]$/);
  const property = fc.property(
    name,
    name,
    (bound, asked) => aclAllows([`bind:${bound}`], [asked]) === (bound === asked),
  );
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
