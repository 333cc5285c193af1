import { expect, test } from "vitest";
import { parsePolicy } from "../../policy/policy.ts";

test("takes ngrok's keys, and durations in either form", () => {
  const oauth = {
    provider: "GitHub",
    allow_emails: [" a@b.example"],
    inactivity_timeout: "1h30m",
    maximum_duration: 0,
  };
  const policy = parsePolicy({ oauth });
  expect(policy.oauth).toEqual({
    ...oauth,
    provider: "github",
    allow_emails: ["a@b.example"],
    inactivity_timeout: 5400,
  });
  expect(parsePolicy(policy)).toEqual(policy);
});

test.each([
  [{ provider: "myspace" }, "provider"],
  [{ client_id: "id" }, "client_secret"],
  [{ client_secret: "secret" }, "client_id"],
  [{ scopes: ["drive"] }, "scopes"],
  [{ allow_domains: ["@b.example"] }, "allow_domains"],
  [{ allow_emails: ["b.example"] }, "allow_emails"],
  [{ allow_teams: ["a/b"] }, "allow_teams"],
  [{ provider: "github", allow_teams: ["b"] }, "allow_teams"],
  [{ provider: "facebook", allow_domains: ["b.example"] }, "allow_domains"],
  [{ maximum_duration: "soon" }, "maximum_duration"],
  [{ cookie_prefix: "a; Domain=b" }, "cookie_prefix"],
])("refuses %j, naming %s", (fields, key) => {
  expect(() => parsePolicy({ oauth: { provider: "google", ...fields } })).toThrow(`oauth.${key}`);
});

test.each(["http://idp.example", "idp.example", "https://a:b@idp.example", "https://idp.example?a"])(
  "refuses the issuer %s",
  (issuer_url) => {
    expect(() => parsePolicy({ oidc: { issuer_url, client_id: "id" } })).toThrow("oidc.issuer_url");
  },
);
