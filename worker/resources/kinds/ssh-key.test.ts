import fc from "fast-check";
import ssh2 from "ssh2";
import { expect, test } from "vitest";
import { readSshKey } from "./ssh-key.ts";

const { public: line } = ssh2.utils.generateKeyPairSync("ecdsa", { bits: 256 });
const key = line.trim();

test("a comment, a byte-order mark and line ends make no difference", () => {
  expect(readSshKey(`\uFEFF${key.replace(" ", "\t")} me@laptop\r\n`)).toEqual({ key });
});

test.each([`${key}\n${key}`, `from="10.0.0.1" ${key}`, key.replace("nistp256", "nistp384")])(
  "what is not exactly one key is refused (%#)",
  (text) => expect(readSshKey(text)).toHaveProperty("problem"),
);

test("a key cut short anywhere is refused", () => {
  const cuts = fc.nat(key.replace(/=+$/, "").length - 1);
  fc.assert(
    fc.property(cuts, (length) => "problem" in readSshKey(key.slice(0, length))),
    { seed: 1 },
  );
});

test("an RSA key that is too small to log in with is refused", () => {
  const rsa = (bits: number) => readSshKey(ssh2.utils.generateKeyPairSync("rsa", { bits }).public);
  expect(rsa(1024)).toEqual({ problem: "is an RSA key of under 2048 bits, which no relay lets in" });
  expect(rsa(2048)).toHaveProperty("key");
});
