import { expect, test } from "vitest";
import { planFrom } from "./plan.ts";

const relay = ["203.0.113.1"];

test.each([
  ["Example.COM.", "example.com"],
  [" https://example.com/ ", "example.com"],
  ["*.example.com", "example.com"],
  ["bücher.example", "xn--bcher-kva.example"],
])("%j is the domain %s", (given, domain) => {
  expect(planFrom("cloudflare", given, { relay }).domain).toBe(domain);
});

test.each([
  "",
  "localhost",
  "203.0.113.1",
  "http://example.com",
  "example.com/app",
  'a".com',
  "$(id).com",
  "a@b.com",
])("%j is no domain", (given) =>
  expect(() => planFrom("cloudflare", given, { relay })).toThrow("is not a domain"),
);

test.each([
  ["cloudflare", { relay: [] }, "give --relay IP"],
  ["cloudflare", { relay: ["vm.example.com"] }, "expected PUBLIC_IP"],
  ["cloudflare", { relay: ["0.0.0.0"] }, "expected PUBLIC_IP"],
  ["cloudflare", { relay: ["203.0.113.1,203.0.113.2"] }, "its own --relay"],
  ["cloudflare", { relay: [...relay, ...relay] }, "two machines"],
  ["cloudflare", { relay: ["10.0.0.1"] }, "cannot reach 10.0.0.1"],
  ["cloudflare", { relay, zone: "ample.com" }, "not in the zone"],
  ["cloudflare", { relay, own_certificate: true }, "--own-certificate is for"],
  ["self-hosted", { relay: [...relay, "203.0.113.2"], accept_terms: true }, "private network"],
  ["self-hosted", { relay, accept_terms: true, own_certificate: true }, "orders nothing"],
  ["self-hosted", { relay, accept_terms: true, acme_directory: "http://ca.example" }, "https URL"],
  ["self-hosted", { relay, accept_terms: true, http_port: "eighty" }, "--http-port"],
])("%s refuses %j", (kind, flags, reason) => {
  expect(() => planFrom(kind, "example.com", flags)).toThrow(reason);
});
