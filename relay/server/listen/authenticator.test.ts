import { generateKeyPairSync } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { SignJWT } from "jose";
import { expect, test } from "vitest";
import { tempFolder } from "../../../test/harness/process.ts";
import { authSchema } from "../config/sections.ts";
import { createAuthenticator } from "./authenticator.ts";

const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
const jwk = publicKey.export({ format: "jwk" });

function fromFile(text) {
  const path = join(tempFolder(), "keys.json");
  writeFileSync(path, text);
  return createAuthenticator("upstream", {
    auth: authSchema.parse({ jwks: { endpoint: pathToFileURL(path).href } }),
  });
}

test("reads a key set from a file, with a byte-order mark too", async () => {
  const token = await new SignJWT({ sub: "a" }).setProtectedHeader({ alg: "ES256" }).sign(privateKey);
  const authenticator = fromFile(`\uFEFF${JSON.stringify({ keys: [jwk] })}`);
  expect((await authenticator.check({ authorization: `Bearer ${token}` })).subject).toBe("a");
});

test("names what is wrong with a key set at start", () => {
  expect(() => fromFile('{"keys": []}')).toThrow("upstream.auth.jwks.endpoint");
  expect(() => fromFile(JSON.stringify({ keys: [jwk, { ...jwk, kty: "ec" }] }))).toThrow(
    "keys[1] is no public key",
  );
});
