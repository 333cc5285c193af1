import { expect, test } from "vitest";
import { signHop } from "../../shared/hop.ts";
import { clientOf } from "./client.ts";

const secret = "s".repeat(32);
const cloudflare = {
  CULVERT_URL: "https://example.com",
  CULVERT_EDGE_SECRET: secret,
  CULVERT_STORAGE_KEY: secret,
};
const selfHosted = { ...cloudflare, CULVERT_MODE: "self-hosted" };
const arriving = (headers, cf) =>
  Object.assign(new Request("https://app.example.com/a?b", { headers }), { cf });

test("on Cloudflare the address and Accept-Encoding are the platform's", () => {
  const headers = {
    "cf-connecting-ip": "192.0.2.1",
    "x-forwarded-for": "192.0.2.9",
    "accept-encoding": "br, gzip",
  };
  expect(clientOf(arriving(headers, { clientAcceptEncoding: "deflate" }), cloudflare)).toMatchObject({
    ...{
      ip: "192.0.2.1",
      acceptEncoding: "deflate",
      scheme: "https",
      host: "app.example.com",
      target: "/a?b",
    },
  });
  expect(clientOf(arriving(headers, {}), cloudflare).acceptEncoding).toBe("");
});

test.each([
  ["240.16.0.1", "2001:db8::1"],
  ["192.0.2.1", "192.0.2.1"],
])("under Pseudo IPv4, %s stands for %s", (given, ip) => {
  const headers = { "cf-connecting-ip": given, "cf-connecting-ipv6": "2001:db8::1" };
  expect(clientOf(arriving(headers, {}), cloudflare).ip).toBe(ip);
});

test.each([
  ["192.0.2.1:5", "192.0.2.1"],
  ["[2001:db8::1]:5", "2001:db8::1"],
  ["[::ffff:192.0.2.1]:5", "192.0.2.1"],
])("on workerd the socket's peer %s is the address, whatever a header says", (clientIp, ip) => {
  const request = arriving({ "cf-connecting-ip": "192.0.2.9" }, { clientIp });
  expect(clientOf(request, selfHosted)).toMatchObject({ ip, port: 5 });
});

test("only a relay's signed ingress facts replace the client's", () => {
  const facts = {
    hop: "ingress",
    method: "GET",
    target: "/c",
    host: "other.example.com",
    clientIp: "192.0.2.7",
  };
  const ipWith = (header) =>
    clientOf(arriving({ "x-culvert-hop": header }, { clientIp: "127.0.0.1:5" }), selfHosted).ip;
  expect(ipWith(signHop(facts, secret))).toBe("192.0.2.7");
  expect(ipWith(signHop(facts, "guess"))).toBe("127.0.0.1");
  expect(ipWith(signHop({ ...facts, hop: "edge" }, secret))).toBe("127.0.0.1");
  expect(ipWith(signHop({ ...facts, method: "PUT" }, secret))).toBe("127.0.0.1");
});

test("a client certificate counts only if Cloudflare verified it and it is not revoked", () => {
  const presented = {
    ...{ certPresented: "1", certVerified: "SUCCESS", certRevoked: "0", certIssuerSKI: "AB" },
    certSubjectDNRFC2253: "O=x\\,CN=admin,CN=device\\, 7",
  };
  const certificateWith = (change) =>
    clientOf(arriving({}, { tlsVersion: "TLSv1.3", tlsClientAuth: { ...presented, ...change } }), cloudflare)
      .tls.clientCertificate;
  expect(certificateWith({})).toMatchObject({
    commonName: "device, 7",
    verifiedBy: { platformIssuerKeyId: "AB" },
  });
  expect(certificateWith({ certSubjectDNRFC2253: "CN=Zo\\C3\\AB\\\\41" }).commonName).toBe("Zoë\\41");
  expect(certificateWith({ certVerified: "FAILED:self signed certificate" })).toBeUndefined();
  expect(certificateWith({ certRevoked: "1" })).toBeUndefined();
});
