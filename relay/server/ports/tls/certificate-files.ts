import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import type { Logger } from "pino";
import { configErrors } from "../../../../shared/errors/config.ts";
import { CulvertError } from "../../../../shared/errors/error.ts";
import type { ServerCertificate } from "../../../../shared/link/ports.ts";
import { readTextFile } from "../../../config/text-file.ts";
import type { PortsConfig } from "../../config/ports.ts";
import { watchCertificate } from "../../listen/watch-certificate.ts";

interface Loaded extends ServerCertificate {
  leaf: X509Certificate;
}

/** OpenSSL takes neither indented nor blank lines. */
function readPem(path: string): string {
  return `${readTextFile(path)
    .trim()
    .replace(/\s*\n\s*/g, "\n")}\n`;
}

/** Throws if the pair cannot be served. `setting` is for errors. */
export function loadCertificate(certPath: string, keyPath: string, setting = "ports.tls"): Loaded {
  const attempt = <Value>(read: () => Value, problem: string): Value => {
    try {
      return read();
    } catch (cause) {
      throw new CulvertError(configErrors.INVALID_CONFIG, `${setting}: ${problem}`, { cause });
    }
  };
  const [chainPem, privateKeyPem] = [readPem(certPath), readPem(keyPath)];
  const leaf = attempt(() => new X509Certificate(chainPem), `${certPath} holds no PEM certificate`);
  const keyProblem = privateKeyPem.includes("ENCRYPTED") ? "is encrypted" : "holds no PEM private key";
  const key = attempt(
    (): KeyObject => createPrivateKey({ key: privateKeyPem, passphrase: "" }),
    `${keyPath} ${keyProblem}`,
  );
  if (!leaf.checkPrivateKey(key)) {
    const detail = `${setting}: ${keyPath} is not the key of the first certificate in ${certPath}`;
    throw new CulvertError(configErrors.INVALID_CONFIG, detail);
  }
  attempt(
    () => createSecureContext({ cert: chainPem, key: privateKeyPem }),
    `${certPath} is damaged, or its key too weak`,
  );
  return { chainPem, privateKeyPem, leaf, expiresAtMs: Date.parse(leaf.validTo) };
}

export function covers({ leaf }: Loaded, hostname: string): boolean {
  if (leaf.checkHost(hostname, { partialWildcards: false })) return true;
  // OpenSSL matches no wildcard over a single label. Whether to accept one is for the client to say.
  return (
    /^[^.]+\.localhost$/.test(hostname) && /(^|, )DNS:\*\.localhost(,|$)/.test(leaf.subjectAltName ?? "")
  );
}

/** The operator's certificates. A pair that becomes unusable, as when half replaced, leaves the last good one. */
export class CertificateFiles {
  readonly #loaded: Loaded[];
  readonly #stops: (() => void)[];

  constructor({ certs, keys }: PortsConfig["tls"], log: Logger) {
    const pairs = certs.map((cert, index): [string, string] => [cert, keys[index] ?? ""]);
    this.#loaded = pairs.map((pair) => loadCertificate(...pair));
    this.#stops = pairs.map((pair, index) =>
      watchCertificate(pair, log, { file: pair[0] }, () => {
        this.#loaded[index] = loadCertificate(...pair);
      }),
    );
  }

  covering(hostname: string): ServerCertificate[] {
    return this.#loaded.filter((loaded) => covers(loaded, hostname));
  }

  close(): void {
    for (const stop of this.#stops) stop();
  }
}
