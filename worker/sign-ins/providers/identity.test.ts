import fc from "fast-check";
import { expect, test } from "vitest";
import { admits, headerText } from "../../../shared/modules/oauth/identity.ts";
import { identityFromClaims } from "./claims.ts";
import { identityFrom } from "./identity.ts";

const rules = { provider: "google", allow_emails: ["Kate@mail.example"], allow_domains: ["acme.example"] };

test.each([
  ["kate@MAIL.example", true],
  ["anyone@Acme.Example", true],
  ["anyone@sub.acme.example", false],
  ["anyone@notacme.example", false],
  ["anyone@acme.example.org", false],
  ["anyone@other.example@acme.example", false],
  ["acme.example", false],
  ["\u212Aate@mail.example", false],
])("%s is admitted: %s", (email, admitted) => {
  expect(admits(rules, identityFrom({ id: "1", email }, true))).toBe(admitted);
  expect(admits(rules, identityFrom({ id: "1", email }, false))).toBe(false);
});

test("empty lists are no rules", () => {
  expect(admits({ provider: "github", allow_emails: [], allow_teams: [] }, { id: "1", emails: [] })).toBe(
    true,
  );
});

test.each([
  [{ email: "a", email_verified: true }, {}, ["a"]],
  [{}, { email: "a", email_verified: "true" }, ["a"]],
  [{}, { email: "a", email_verified: "false" }, []],
  [{ email: "a" }, {}, []],
  [{ email: "a", xms_edov: true }, { email: "a" }, ["a"]],
  [{ email: "a", email_verified: true }, { email: "b" }, []],
  [{ email: "a", email_verified: true }, { email: "a", email_verified: false }, []],
])("ID token %j with UserInfo %j verifies %j", (idToken, userInfo, emails) => {
  expect(identityFromClaims({ sub: "1", ...idToken }, userInfo).emails).toEqual(emails);
});

test("any name becomes a header that decodes to it", () => {
  const roundTrips = fc.property(fc.oneof(fc.string(), fc.string({ unit: "binary" })), (name) => {
    const sent = new Headers({ name: headerText(name) }).get("name");
    expect(sent).toMatch(/^[\x20-\x7e]*$/);
    expect(decodeURIComponent(sent)).toBe(name);
  });
  fc.assert(roundTrips, { seed: 1, numRuns: 500 });
  expect(headerText("\ud83d")).toBe("%EF%BF%BD");
});
