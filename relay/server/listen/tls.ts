import { X509Certificate } from "node:crypto";
import http from "node:http";
import https from "node:https";
import {
  type ConnectionOptions,
  createSecureContext,
  DEFAULT_CIPHERS,
  type SecureContextOptions,
} from "node:tls";
import type { Logger } from "pino";
import { configErrors } from "../../../shared/errors/config.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { readTextFile } from "../../config/text-file.ts";
import type { TlsConfig } from "../config/sections.ts";
import { watchCertificate } from "./watch-certificate.ts";

type Paths = [cert: string, key: string, authorities: string];

/** Node's list, with AES-128 before AES-256 as browsers have it: it takes a fifth less time. */
export const ciphers = DEFAULT_CIPHERS.replace(
  /^(TLS_AES_256_GCM_SHA384:.*?)(TLS_AES_128_GCM_SHA256:)/,
  "$2$1",
);

/** OpenSSL takes a file of authorities that holds none, so that is checked here. */
function readMaterial(name: string, cert: string, key: string, authorities: string): SecureContextOptions {
  const read = (path: string): string | undefined => (path ? readTextFile(path) : undefined);
  const material = { cert: read(cert), key: read(key), ca: read(authorities), ciphers };
  let suspect = authorities;
  try {
    if (material.ca !== undefined) new X509Certificate(material.ca);
    suspect = `${cert} and ${key}`;
    if (material.cert === "" || material.key === "") throw new Error("a file is empty");
    createSecureContext(material);
  } catch (cause) {
    const reason = (cause as { reason?: string }).reason ?? (cause as Error).message;
    const detail = `${name}: cannot use ${suspect} (${reason}); expected PEM, and an unencrypted key that matches its certificate`;
    throw new CulvertError(configErrors.INVALID_CONFIG, detail, { cause });
  }
  return material;
}

/** Reads the files now, and again whenever one changes. */
function watchMaterial(
  name: string,
  paths: Paths,
  log: Logger,
  onChange: (material: SecureContextOptions) => void,
): SecureContextOptions {
  watchCertificate(paths.filter(Boolean), log, { section: name }, () =>
    onChange(readMaterial(name, ...paths)),
  );
  return readMaterial(name, ...paths);
}

/** An HTTP server for one of the relay's ports, speaking TLS if its `tls` section has a certificate. */
export function createPortServer(
  port: string,
  tls: TlsConfig,
  log: Logger,
  options: http.ServerOptions = {},
): http.Server {
  if (!tls.cert) return http.createServer(options);
  const server: https.Server = https.createServer({
    ...options,
    ...watchMaterial(`${port}.tls`, [tls.cert, tls.key, tls.client_cas], log, (material) =>
      server.setSecureContext(material),
    ),
    requestCert: Boolean(tls.client_cas),
    handshakeTimeout: options.headersTimeout || undefined,
  });
  return server;
}

/** How to connect to the same port on another relay. With a log, it follows its files: read it at each use. */
export function clientTlsOptions(port: string, { client }: TlsConfig, log?: Logger): ConnectionOptions {
  const options: ConnectionOptions = {
    rejectUnauthorized: !client.insecure_skip_verify,
    ...(client.server_name && { servername: client.server_name }),
  };
  const use = (material: SecureContextOptions): void => {
    options.secureContext = createSecureContext(material);
  };
  const name = `${port}.tls.client`;
  const paths: Paths = [client.cert, client.key, client.root_cas];
  use(log ? watchMaterial(name, paths, log, use) : readMaterial(name, ...paths));
  return options;
}
