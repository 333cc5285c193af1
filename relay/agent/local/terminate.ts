import { randomBytes } from "node:crypto";
import type { Duplex } from "node:stream";
import { createServer } from "node:tls";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { loadPems } from "../spec/pem.ts";
import { invalidTunnel, type Termination } from "../spec/spec.ts";

/** Resolves to the decrypted connection or, if the handshake fails, to the stream once it has closed. */
export type Terminate = (stream: Duplex) => Promise<Duplex>;

export function terminator({ cert, key, clientCas }: Termination & { at: "agent" }): Terminate {
  if (!cert) throw invalidTunnel("ending TLS at the agent needs a certificate (--crt) and its key (--key)");
  const options = {
    ...loadPems(cert, key, clientCas),
    requestCert: Boolean(clientCas),
    rejectUnauthorized: true,
    handshakeTimeout: agentLimits.tlsHandshakeMs,
    ticketKeys: randomBytes(48),
  };
  return (stream) =>
    new Promise((resolve) => {
      if (stream.destroyed) return resolve(stream);
      stream.once("close", () => resolve(stream));
      // Only a server checks client certificates, and only one for each stream tells whose handshake ended.
      createServer(options, resolve)
        .on("tlsClientError", () => stream.destroy())
        .emit("connection", stream);
    });
}
