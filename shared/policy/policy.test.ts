import { generateKeyPairSync } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { CulvertError } from "../errors/error.ts";
import { policyFlags, policyFromFlags } from "./flags.ts";
import { modulesUnfitFor, parseAgentPolicy, parsePolicy, policySchema } from "./policy.ts";

const ec = generateKeyPairSync("ec", {
  namedCurve: "P-256",
  publicKeyEncoding: { type: "spki", format: "pem" },
  privateKeyEncoding: { type: "pkcs8", format: "pem" },
});

const full = {
  ip_restriction: { allow_cidrs: ["10.1.2.3/8", "::FFFF:192.0.2.0/120"], deny_cidrs: ["10.0.0.1"] },
  min_tls_version: "1.2",
  mutual_tls: { authorities: [{ id: "ca_1", key_id: "AB:CD" }] },
  rate_limit: { capacity: 5, rate: "1h30m" },
  jwt: { ecdsa_public_key: ec.publicKey },
  basic_auth: ["bob:password-2", "ann:password-1"],
  oauth: { provider: "google" },
  verify_webhook: { provider: "SLACK", secret: "hush" },
  circuit_breaker: 0.25,
  request_header: { add: ["X-A:1"], remove: ["X-B"] },
  compression: true,
  response_header: { add: ["dial: ${.backend.dial_duration}"] },
};

function problem(input, parse = parsePolicy) {
  try {
    parse(input);
  } catch (error) {
    expect(error.code).toBe("ERR_CULVERT_INVALID_POLICY");
    return error.detail;
  }
  throw new Error("the policy was accepted");
}

describe("parsePolicy", () => {
  test("normalises, and its output parses to itself after a trip through JSON", () => {
    const policy = parsePolicy(full);
    expect(policy).toMatchObject({
      ip_restriction: [{ allow_cidrs: ["10.0.0.0/8", "192.0.2.0/24"], deny_cidrs: ["10.0.0.1/32"] }],
      mutual_tls: { authorities: [{ key_id: "abcd" }] },
      rate_limit: { rate: 5400, bucket_key: ["client_ip"] },
      basic_auth: { users: ["ann:password-1", "bob:password-2"] },
      verify_webhook: { provider: "slack" },
      circuit_breaker: { error_threshold_percentage: 0.25, tripped_duration: 10, volume_threshold: 20 },
      request_header: { add: ["x-a: 1"], remove: ["x-b"] },
    });
    expect(parsePolicy(JSON.parse(JSON.stringify(policy)))).toEqual(policy);
  });

  test("drops modules that are off, but not an allow list of nobody", () => {
    const off = {
      compression: false,
      circuit_breaker: 0,
      request_header: {},
      ip_restriction: { deny_cidrs: [] },
    };
    expect(parsePolicy(off)).toStrictEqual({});
    expect(parsePolicy({ ip_restriction: { allow_cidrs: [] } })).toEqual({
      ip_restriction: [{ allow_cidrs: [] }],
    });
  });

  test.each([
    [null, "policy"],
    [{ basic_auht: [] }, "basic_auht"],
    [{ basic_auth: null }, "basic_auth"],
    [{ basic_auth: [] }, "basic_auth"],
    [{ basic_auth: "ann:S3CRET-pass" }, "basic_auth"],
    [{ basic_auth: ["ann:password-1", "bob:S3CRET"] }, "basic_auth[1]"],
    [{ basic_auth: [{ ann: "S3CRET-pass" }] }, "basic_auth[0]"],
    [{ basic_auth: { "ann:S3CRET-pass": null } }, "basic_auth"],
    [{ ip_restriction: { allow_cidrs: ["10.0.0.0/33"] } }, "ip_restriction.allow_cidrs[0]"],
    [{ ip_restriction: { allow: ["10.0.0.0/8"] } }, "ip_restriction.allow"],
    [{ ip_restriction: [{}, { deny_cidrs: ["010.0.0.1"] }] }, "ip_restriction[1].deny_cidrs[0]"],
    [{ circuit_breaker: 50 }, "circuit_breaker"],
    [{ circuit_breaker: { num_buckets: 129 } }, "circuit_breaker.num_buckets"],
    [{ rate_limit: { capacity: 1, rate: "soon" } }, "rate_limit.rate"],
    [{ verify_webhook: { provider: "S3CRET" } }, "verify_webhook.provider"],
    [{ verify_webhook: { provider: "github" } }, "verify_webhook.secret"],
    [{ verify_webhook: { provider: "sns", secret: "S3CRET" } }, "verify_webhook.secret"],
    [{ jwt: { audience: "a" } }, "jwt"],
    [{ jwt: { ecdsa_public_key: ec.privateKey } }, "jwt.ecdsa_public_key"],
    [{ jwt: { rsa_public_key: ec.publicKey } }, "jwt.rsa_public_key"],
    [{ jwt: { jwks: { endpoint: "http://keys.example/S3CRET" } } }, "jwt.jwks.endpoint"],
    [{ oauth: { provider: "google" }, oidc: { issuer_url: "https://id.example", client_id: "a" } }, "oidc"],
    [{ request_header: { add: ["Bearer S3CRET"] } }, "request_header.add[0]"],
    [{ request_header: { add: ["a: S3CRET\r\nb: 1"] } }, "request_header.add[0]"],
    [{ request_header: { add: ["a: ${.S3CRET}"] } }, "request_header.add[0]"],
    [{ request_header: { add: ["X-Culvert-Hop: 1"] } }, "request_header.add[0]"],
    [{ request_header: { add: ["ngrok_auth_user_email: a@example.com"] } }, "request_header.add[0]"],
    [{ request_header: { add: ["host: a/b"] } }, "request_header.add[0]"],
    [{ request_header: { remove: ["Host"] } }, "request_header.remove"],
    [{ response_header: { add: ["content-length: 1"] } }, "response_header.add[0]"],
    [{ response_header: { remove: ["content-encoding"] } }, "response_header.remove[0]"],
  ])("case %# is refused by name, and no value is shown", (input, field) => {
    const detail = problem(input);
    expect(detail.split(": ")[0]).toBe(field);
    expect(detail).not.toContain("S3CRET");
  });

  test("an agent's policy has a size limit", () => {
    const large = { request_header: { add: Array(20).fill(`a: ${"x".repeat(8000)}`) } };
    expect(problem(large, parseAgentPolicy)).toMatch(/over 65536 bytes/);
  });

  test("any JSON under any key is either refused with a code or stable", () => {
    const keys = fc.constantFrom(...Object.keys(policySchema.shape));
    const property = fc.property(
      fc.dictionary(keys, fc.jsonValue({ maxDepth: 3 }), { maxKeys: 2 }),
      (input) => {
        let policy;
        try {
          policy = parsePolicy(input);
        } catch (error) {
          return error instanceof CulvertError;
        }
        expect(parsePolicy(policy)).toEqual(policy);
      },
    );
    fc.assert(property, { seed: 4, numRuns: 1000 });
  });
});

describe("flags", () => {
  test("lists split at commas; headers and passwords do not", () => {
    const policy = policyFromFlags({
      "cidr-allow": ["10.0.0.0/8, 192.0.2.1", "::1"],
      "basic-auth": ["a:pass,word"],
      "response-header-add": ["vary: a, b"],
      "circuit-breaker": ".5",
      compression: true,
      domain: "ignored",
    });
    expect(policy).toEqual({
      ip_restriction: { allow_cidrs: ["10.0.0.0/8", "192.0.2.1", "::1"] },
      basic_auth: ["a:pass,word"],
      response_header: { add: ["vary: a, b"] },
      circuit_breaker: 0.5,
      compression: true,
    });
    expect(policyFromFlags({ "cidr-allow": [] })).toBeUndefined();
  });

  test.each(policyFlags.map(({ name }) => name))(
    "an empty --%s, as from an unset shell variable, is refused rather than ignored",
    (name) => expect(() => parsePolicy(policyFromFlags({ [name]: "" }))).toThrow(/invalid policy/),
  );

  test("two different values for a single flag are refused", () => {
    expect(() => policyFromFlags({ oauth: ["google", "github"] })).toThrow(/--oauth: may be given only once/);
  });

  test("every flag sets a field that the schema has", () => {
    for (const { name, value } of policyFlags) {
      const issues = policySchema.safeParse(policyFromFlags({ [name]: value ? "1" : true })).error?.issues;
      expect(JSON.stringify(issues ?? []), name).not.toContain("unrecognized_keys");
    }
  });
});

test("only the guards that need no HTTP can serve a raw stream", () => {
  const rest = Object.keys(full).filter((key) => !modulesUnfitFor("dial", parsePolicy(full)).includes(key));
  expect(rest).toEqual(["ip_restriction", "min_tls_version", "mutual_tls", "rate_limit", "jwt"]);
});
