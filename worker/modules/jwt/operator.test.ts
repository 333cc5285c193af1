import { expect, test } from "vitest";
import { operatorJwt } from "./operator.ts";

const checks = (variables) => operatorJwt({ CULVERT_URL: "https://example.com", ...variables });

test("adds nothing unless a variable is set", () => {
  expect(checks({})).toEqual([]);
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
])("a mistake admits nobody: %j", async (variables, reason) => {
  await expect(checks(variables)[0]({}, async () => new Response())).rejects.toThrow(reason);
});
