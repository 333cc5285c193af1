import { createHmac } from "node:crypto";
import { expect, test } from "vitest";
import { parsePolicy } from "../../../shared/policy/policy.ts";
import { policyId } from "./naming.ts";

const id = (input, endpoint = "app", key = "key") => policyId(parsePolicy(input), endpoint, key);

test("spelling and order do not count; a password, the endpoint and the key do", () => {
  const policy = { compression: true, basic_auth: ["a:password-1", "b:password-2"] };
  expect(id({ basic_auth: { users: ["b:password-2", "a:password-1"] }, compression: true })).toBe(id(policy));
  const other = { ...policy, basic_auth: ["a:password-1", "b:password-3"] };
  expect(new Set([id(policy), id(other), id(policy, "other"), id(policy, "app", "other")]).size).toBe(4);
});

test("its form is fixed, so that relays of every version agree", () => {
  const digest = createHmac("sha256", "key").update('app {"basic_auth":{"users":["a:password-1"]}}').digest();
  expect(id({ basic_auth: ["a:password-1"] })).toBe(digest.subarray(0, 16).toString("base64url"));
});
