import fc from "fast-check";
import ssh2 from "ssh2";
import { expect, test } from "vitest";
import { decodeAuthorizedKeys, parseAuthorizedKeys } from "./authorized-keys.ts";
import { mayListen, mayLogIn } from "./key-options.ts";

const [a, b] = [256, 384].map((bits) => ssh2.utils.generateKeyPairSync("ecdsa", { bits }).public.trim());
const parse = (text) => parseAuthorizedKeys(text, "keys");
const optionsOf = (options) => parse(`${options} ${a}`).keys.get(a)[0];
const honoured = [
  "restrict",
  "No-Pty",
  "no-X11-forwarding",
  'from="10.*,!10.0.0.1"',
  'permitopen="a b,\\"c"',
];
const unsupported = [
  'command="x, y"',
  "cert-authority",
  'environment="A=b"',
  "verify-required",
  "no-such",
  "from",
];
const comment = fc.string({ unit: fc.constantFrom(...'a é"#,=\\\t') });

test("a key is let in exactly when all its options are honoured, whatever its neighbours", () => {
  const options = fc.shuffledSubarray([...honoured, ...unsupported], { maxLength: 4 });
  const property = fc.property(
    options,
    comment,
    comment,
    fc.constantFrom(" ", "\t", "  "),
    (given, note, junk, gap) => {
      const { keys } = parse(`${junk}\n${given.join(",")}${gap}${a.replace(" ", gap)}${gap}${note}\n${b}`);
      expect(keys.get(a).length).toBe(given.some((option) => unsupported.includes(option)) ? 0 : 1);
      expect(keys.get(b)).toHaveLength(1);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("damage to the options never frees a key from its restriction without a report", () => {
  const options = 'from="10.0.0.1",no-port-forwarding';
  const property = fc.property(
    fc.nat(options.length - 1),
    fc.constantFrom("", " ", '"', ",", "\\"),
    (at, char) => {
      const { keys, problems } = parse(`${options.slice(0, at)}${char}${options.slice(at + 1)} ${a}`);
      const lines = keys.get(a) ?? [];
      expect(lines.length + problems.length).toBe(1);
      expect(lines.some((line) => line.forwarding || mayLogIn(line, "192.0.2.1", 0))).toBe(false);
    },
  );
  fc.assert(property, { seed: 2, numRuns: 300 });
});

test.each([
  ["in a comment line", `# ${a}`],
  ["in an option's value", `permitopen=" ${a} " ${b}`],
  ["in another key's comment", `${b} ${a}`],
  ["refused on an earlier line", `tunnel="0" ${a}\n${a}`],
  ["refused on a later line", `${a}\ntunnel="0" ${a}`],
])("a key %s is not let in", (_, text) => expect(parse(text).keys.get(a) ?? []).toEqual([]));

test.each([
  [a.slice(0, 90), "not a whole"],
  ["---- BEGIN SSH2 PUBLIC KEY ----", "ssh-keygen -i"],
  ["sk-ssh-ed25519@openssh.com AAAAGnNr", "type is not one of"],
  [ssh2.utils.generateKeyPairSync("rsa", { bits: 1024 }).public, "needs 2048 bits"],
  [`from="*.example.com" ${a}`, "host names are not looked up"],
  [`expiry-time="20301301" ${a}`, "YYYYMMDD"],
])("problem %# names its line", (line, message) => {
  expect(parse(`\n${line}`).problems).toEqual([expect.stringMatching(new RegExp(`^keys:2: .*${message}`))]);
});

test.each([
  ["utf8", "\uFEFF"],
  ["utf16le", "\uFEFF"],
  ["latin1", ""],
])("a file saved as %s with CRLF", (encoding, mark) => {
  const text = decodeAuthorizedKeys(Buffer.from(`${mark}${a} café\r\n${b}\r\n`, encoding), "keys");
  expect([...parse(text).keys.keys()]).toEqual([a, b]);
});

test("from, expiry-time and permitlisten mean what they do to sshd", () => {
  const from = optionsOf('from="10.0.?.*,!10.0.0.1,2001:db8::/32"');
  const ips = ["10.0.3.4", "10.0.0.1", "10.0.33.4", "2001:db8::1", "::1"];
  expect(ips.filter((ip) => mayLogIn(from, ip, 0))).toEqual(["10.0.3.4", "2001:db8::1"]);
  expect(optionsOf('expiry-time="203001020304Z"').expiresAtMs).toBe(Date.UTC(2030, 0, 2, 3, 4));
  const listen = optionsOf('permitlisten="*.Example.com:443",permitlisten="9000"');
  const may = (host, port) => mayListen(listen, [{ host, port }]);
  expect([may("a.example.com", 443), may("localhost", 9000)]).toEqual([true, true]);
  expect([may("a.example.com", 80), may("example.com", 443), may("localhost", 0)]).toEqual([
    false,
    false,
    false,
  ]);
});
