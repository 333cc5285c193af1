import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { AsnConvert } from "@peculiar/asn1-schema";
import * as x509 from "@peculiar/asn1-x509";
import type { Bundle, CertificateFacts } from "../../../shared/certificate-facts.ts";
import { digestText } from "../../../shared/crypto.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { apiLimits } from "../../../shared/limits/api.ts";
import { timestamp } from "../../store/view.ts";
import { bytesOf, readPemBlocks, writePem } from "./blocks.ts";

const nameAttributes = {
  commonName: "2.5.4.3",
  country: "2.5.4.6",
  locality: "2.5.4.7",
  province: "2.5.4.8",
  organization: "2.5.4.10",
  unit: "2.5.4.11",
};

const purposes = new Map([
  [x509.id_kp_serverAuth, "server_auth"],
  [x509.id_kp_clientAuth, "client_auth"],
  [x509.id_kp_codeSigning, "code_signing"],
  [x509.id_kp_emailProtection, "email_protection"],
  [x509.id_kp_timeStamping, "time_stamping"],
  [x509.id_kp_OCSPSigning, "ocsp_signing"],
]);

function attribute(name: x509.Name, oid: string): string {
  const values = [...name].flatMap((set) => [...set].filter(({ type }) => type === oid));
  return values.map(({ value }) => value.toString()).join(", ");
}

/** Throws if the bytes are no X.509 certificate. */
export function factsOf(der: Buffer): CertificateFacts {
  const { tbsCertificate: body } = AsnConvert.parse(der, x509.Certificate);
  const extension = <Value>(oid: string, type: new () => Value): Value | undefined => {
    const found = body.extensions?.find(({ extnID }) => extnID === oid);
    return found && AsnConvert.parse(found.extnValue, type);
  };
  const subject = Object.entries(nameAttributes).map(([key, oid]) => [key, attribute(body.subject, oid)]);
  const names = [...(extension(x509.id_ce_subjectAltName, x509.SubjectAlternativeName) ?? [])];
  const usages = extension(x509.id_ce_keyUsage, x509.KeyUsage)?.toJSON() ?? [];
  const extendedUsages = [...(extension(x509.id_ce_extKeyUsage, x509.ExtendedKeyUsage) ?? [])];
  const keyId = extension(x509.id_ce_subjectKeyIdentifier, x509.SubjectKeyIdentifier);
  return {
    subject: Object.fromEntries(subject),
    issuerCommonName: attribute(body.issuer, nameAttributes.commonName),
    serialNumber: Buffer.from(body.serialNumber)
      .toString("hex")
      .replace(/^00(?=.)/, ""),
    keyId: keyId && Buffer.from(keyId.buffer).toString("hex"),
    publicKey: Buffer.from(AsnConvert.serialize(body.subjectPublicKeyInfo)).toString("base64"),
    fingerprint: digestText(der, "base64"),
    notBefore: timestamp(body.validity.notBefore.getTime().getTime()),
    notAfter: timestamp(body.validity.notAfter.getTime().getTime()),
    dnsNames: names.flatMap(({ dNSName }) => dNSName ?? []),
    ips: names.flatMap(({ iPAddress }) => iPAddress ?? []),
    keyUsages: usages.map((usage) => usage.replaceAll(/([a-zL])([A-Z][a-z])/g, "$1_$2").toLowerCase()),
    extendedKeyUsages: extendedUsages.map((oid) => purposes.get(oid) ?? oid),
    // A version 1 certificate has no extensions with which to say so.
    canIssue:
      extension(x509.id_ce_basicConstraints, x509.BasicConstraints)?.cA ?? body.version === x509.Version.v1,
  };
}

function problem(field: string, text: string): CulvertError {
  return new CulvertError(apiErrors.BAD_CERTIFICATE, `${field}: ${text}`);
}

function readBundle(text: string, field: string): Bundle & { parsed: X509Certificate[] } {
  const blocks = readPemBlocks(text);
  if (!blocks) throw problem(field, "a PEM block is cut short");
  if (blocks.length > apiLimits.bundleCertificates) {
    throw problem(field, `may hold at most ${apiLimits.bundleCertificates} certificates`);
  }
  const parsed: X509Certificate[] = [];
  const [first, ...rest] = blocks.map((block, index) => {
    if (block.label !== "CERTIFICATE")
      throw problem(field, `holds a ${block.label}, where only certificates belong`);
    try {
      parsed.push(new X509Certificate(writePem(block)));
      return factsOf(bytesOf(block));
    } catch {
      throw problem(field, `certificate ${index + 1} is damaged`);
    }
  });
  if (!first) throw problem(field, "holds no PEM certificate");
  return { pem: blocks.map(writePem).join(""), certificates: [first, ...rest], parsed };
}

/** A server's certificate, followed by its issuers. */
export function readChain(text: string, field: string): Bundle {
  const { parsed, ...bundle } = readBundle(text, field);
  parsed.slice(1).forEach((issuer, index) => {
    if (parsed[index]?.issuer === issuer.subject) return;
    throw problem(field, `certificate ${index + 2} is not the issuer of certificate ${index + 1}`);
  });
  return bundle;
}

export function readAuthorities(text: string, field: string): Bundle {
  const { pem, certificates } = readBundle(text, field);
  const leaf = certificates.findIndex(({ canIssue }) => !canIssue);
  if (leaf >= 0) throw problem(field, `certificate ${leaf + 1} is not a certificate authority's`);
  return { pem, certificates };
}
