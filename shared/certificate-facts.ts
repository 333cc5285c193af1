/** What the API shows of a certificate. Stored, so that showing it parses nothing. */
export interface CertificateFacts {
  subject: Record<"commonName" | "country" | "locality" | "province" | "organization" | "unit", string>;
  issuerCommonName: string;
  /** In hexadecimal, like `keyId`. */
  serialNumber: string;
  keyId: string | undefined;
  /** The SubjectPublicKeyInfo in base64, like `fingerprint`. */
  publicKey: string;
  fingerprint: string;
  notBefore: string;
  notAfter: string;
  dnsNames: string[];
  ips: string[];
  keyUsages: string[];
  extendedKeyUsages: string[];
  canIssue: boolean;
}

export interface Bundle {
  /** Only the certificates, in strict PEM. */
  pem: string;
  certificates: [CertificateFacts, ...CertificateFacts[]];
}
