import { type ConnectionOptions, createSecureContext, type SecureContextOptions } from "node:tls";
import { readTextFile } from "../../config/text-file.ts";
import { type ClientTls, invalidTunnel } from "./spec.ts";

function readPem(source: string | undefined, label: "CERTIFICATE" | "PRIVATE KEY"): string | undefined {
  if (!source) return undefined;
  const inline = source.includes("-----BEGIN ");
  const name = inline ? "the given text" : source;
  const text = inline ? source : readTextFile(source);
  if (!text.includes(`${label}-----`)) throw invalidTunnel(`${name} holds no PEM ${label.toLowerCase()}`);
  if (label === "PRIVATE KEY" && /BEGIN ENCRYPTED|,ENCRYPTED/.test(text)) {
    throw invalidTunnel(`${name} is encrypted; decrypt it with \`openssl pkey\``);
  }
  return text;
}

/** Reads a certificate, its key and authorities, and checks that they fit together. */
export function loadPems(cert?: string, key?: string, authorities?: string): SecureContextOptions {
  if (Boolean(cert) !== Boolean(key)) throw invalidTunnel("give both a TLS certificate and its key");
  const pems = {
    cert: readPem(cert, "CERTIFICATE"),
    key: readPem(key, "PRIVATE KEY"),
    ca: readPem(authorities, "CERTIFICATE"),
  };
  try {
    if (cert) createSecureContext(pems);
  } catch (error) {
    const { message } = error as Error;
    throw invalidTunnel(
      /mismatch/.test(message) ? "the TLS key is not the certificate's key" : `TLS: ${message}`,
    );
  }
  return pems;
}

export function clientTlsOptions(tls: ClientTls = {}): ConnectionOptions {
  return { ...loadPems(tls.cert, tls.key, tls.rootCas), rejectUnauthorized: !tls.insecureSkipVerify };
}
