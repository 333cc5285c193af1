import { expect, test } from "vitest";
import { everywhere } from "./behaviour.ts";

const check = (variables) => everywhere({ baseDomain: "example.com", variables });

test("adds nothing unless a variable is set", () => {
  expect(check({})).toBeUndefined();
});

test.each([
  [{ CULVERT_PROXY_AUTH_HMAC_SECRET_KEY: "" }, /hmac_secret_key/],
  [{ CULVERT_PROXY_AUTH_HMAC_SECRET: "key" }, /hmac_secret: is not a known option/],
  [{ CULVERT_PROXY_AUTH_AUDIENCE: "us" }, /needs either jwks/],
  [
    { CULVERT_PROXY_AUTH_JWKS_ENDPOINT: "https://id.example/keys", CULVERT_PROXY_AUTH_JWKS_TIMEOUT: "x" },
    /jwks.timeout/,
  ],
  [{ CULVERT_PROXY_AUTH_JWKS_ENDPOINT: "http://localhost:1/keys" }, /must be an https URL/],
])("a mistake admits nobody: %j", (variables, reason) => {
  expect(() => check(variables)({})).toThrow(reason);
});
