import { X509Certificate } from "node:crypto";
import type { Bundle } from "../../../shared/certificate-facts.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { apiLimits } from "../../../shared/limits/api.ts";
import { bytesOf, readPemBlocks, writePem } from "./blocks.ts";
import { factsOf } from "./facts.ts";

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
