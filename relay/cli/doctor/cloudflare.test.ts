// Cloudflare cannot be run here, so these give the doctor the answers that its documentation describes.
import { expect, test } from "vitest";
import { doctorHeader } from "../../../shared/link/doctor.ts";
import { checkRelayUrl, judgeProbe } from "./relays.ts";
import { judgeAnswer, samplePage } from "./tunnel.ts";

const url = new URL("https://culvert-doctor.example.com/%41?1234");
const relay = { nodeId: "relay-1", url: "https://relay-1.example.com:8443" };
const fixes = (findings) => findings.flatMap(({ fix }) => fix ?? []);

test.each([
  [200, { [doctorHeader]: "/A?1234" }, samplePage, "Normalize incoming URLs"],
  [200, { [doctorHeader]: "/%41?1234" }, samplePage.replace("ann@", ""), "Email Address Obfuscation"],
  [200, { [doctorHeader]: "/%41?older" }, samplePage, "caches"],
  [403, { "cf-mitigated": "challenge", "cf-ray": "1" }, "", "Bot Fight Mode"],
  [522, { "cf-ray": "1" }, "", "wrangler deploy"],
])("%d with %j has its fix", (status, headers, text, fix) => {
  expect(fixes(judgeAnswer(url, { status, headers, text }))).toEqual([expect.stringContaining(fix)]);
});

test("a relay's URL must be an https name on Cloudflare alone", () => {
  const count = (onCloudflare) => (at) =>
    checkRelayUrl({ ...relay, url: at }, { onCloudflare, relays: [] }).length;
  const urls = [relay.url, "https://203.0.113.1:8443", "https://[2001:db8::1]", "http://relay-1.example.com"];
  expect(urls.map(count(true))).toEqual([0, 1, 1, 1]);
  expect(urls.map(count(false))).toEqual([0, 0, 0, 0]);
});

test("a certificate that Cloudflare refuses is named as the cause", () => {
  expect(judgeProbe(relay, { status: 526, served: false }, true).fix).toContain("certificate");
});
