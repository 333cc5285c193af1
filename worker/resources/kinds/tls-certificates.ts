import { z } from "zod";
import { pemField, timeView } from "../../../shared/api-fields.ts";
import { covers } from "../../../shared/catalogue/gate.ts";
import type { CertificateFacts } from "../../../shared/certificate-facts.ts";
import { defineResource } from "../../store/resource.ts";
import { timestamp } from "../../store/view.ts";
import { readAuthorities, readChain } from "../pem/certificates.ts";
import { type KeyType, readPrivateKey } from "../pem/private-key.ts";
import { noFields } from "./fields.ts";

/** What authorities and TLS certificates both show. */
const certificateView = z.object({
  subject_common_name: z.string(),
  not_before: timeView,
  not_after: timeView,
  key_usages: z.array(z.string()),
  extended_key_usages: z.array(z.string()),
});

function showCertificate(facts: CertificateFacts): z.infer<typeof certificateView> {
  return {
    subject_common_name: facts.subject.commonName,
    not_before: facts.notBefore,
    not_after: facts.notAfter,
    key_usages: facts.keyUsages,
    extended_key_usages: facts.extendedKeyUsages,
  };
}

export const certificateAuthorities = defineResource({
  name: "certificate_authority",
  path: "certificate_authorities",
  prefix: "ca",
  summary: "A certificate authority is what the mutual_tls module checks clients against.",
  create: z.object({ ca_pem: pemField }),
  update: noFields,
  view: certificateView.extend({ ca_pem: z.string() }),
  build: (input) => readAuthorities(input.ca_pem, "ca_pem"),
  show: ({ pem, certificates }) => ({ ca_pem: pem, ...showCertificate(certificates[0]) }),
});

export interface TlsCertificate {
  chainPem: string;
  privateKeyPem: string;
  keyType: KeyType;
  leaf: CertificateFacts;
  /** Null for one that was uploaded. */
  issuedAtMs: number | null;
}

/** Throws a `CulvertError` that says what is wrong with the chain or the key. */
export function readTlsCertificate(certificatePem: string, privateKeyPem: string): TlsCertificate {
  const { pem: chainPem, certificates } = readChain(certificatePem, "certificate_pem");
  const key = readPrivateKey(privateKeyPem, certificates[0].publicKey);
  return { chainPem, privateKeyPem: key.pem, keyType: key.type, leaf: certificates[0], issuedAtMs: null };
}

/** `hostname` may be a wildcard, which only the same wildcard covers. */
export function namesIn({ leaf }: TlsCertificate): string[] {
  return (leaf.dnsNames.length > 0 ? leaf.dnsNames : [leaf.subject.commonName]).map((name) =>
    name.toLowerCase(),
  );
}

export function certificateCovers(certificate: TlsCertificate, hostname: string): boolean {
  return covers(namesIn(certificate), hostname);
}

export const tlsCertificates = defineResource({
  name: "tls_certificate",
  path: "tls_certificates",
  prefix: "cert",
  summary: "A TLS certificate ends TLS for the reserved domains that it is attached to.",
  create: z.object({
    certificate_pem: pemField.describe("The leaf first, then each issuer in turn."),
    private_key_pem: pemField.describe("PKCS#1, PKCS#8 or SEC1, not encrypted. Never shown again."),
  }),
  update: noFields,
  view: certificateView.extend({
    certificate_pem: z.string(),
    common_name: z.string(),
    subject_alternative_names: z.object({ dns_names: z.array(z.string()), ips: z.array(z.string()) }),
    issued_at: timeView.nullable(),
    private_key_type: z.enum(["rsa", "ecdsa", "ed25519"]),
    issuer_common_name: z.string(),
    serial_number: z.string(),
    subject_organization: z.string(),
    subject_organizational_unit: z.string(),
    subject_locality: z.string(),
    subject_province: z.string(),
    subject_country: z.string(),
  }),
  sealed: ["privateKeyPem"],
  build: (input) => readTlsCertificate(input.certificate_pem, input.private_key_pem),
  show: ({ chainPem, keyType, leaf, issuedAtMs }) => ({
    certificate_pem: chainPem,
    ...showCertificate(leaf),
    common_name: leaf.subject.commonName,
    subject_alternative_names: { dns_names: leaf.dnsNames, ips: leaf.ips },
    issued_at: issuedAtMs === null ? null : timestamp(issuedAtMs),
    private_key_type: keyType,
    issuer_common_name: leaf.issuerCommonName,
    serial_number: leaf.serialNumber,
    subject_organization: leaf.subject.organization,
    subject_organizational_unit: leaf.subject.unit,
    subject_locality: leaf.subject.locality,
    subject_province: leaf.subject.province,
    subject_country: leaf.subject.country,
  }),
});
