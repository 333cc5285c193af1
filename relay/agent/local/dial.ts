import { realpathSync, statSync } from "node:fs";
import type { Server } from "node:http";
import { connect, isIP } from "node:net";
import { type Duplex, duplexPair } from "node:stream";
import { connect as connectTls, createSecureContext } from "node:tls";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { readPastWriteErrors } from "../../tunnel/write-errors.ts";
import { dialOptions } from "../connect/network.ts";
import { clientTlsOptions } from "../spec/pem.ts";
import { invalidTunnel, type TunnelSpec } from "../spec/spec.ts";
import type { ServiceAddress } from "./address.ts";

/** Opens one connection to a service. Rejects with the socket's error. */
export type Dial = () => Promise<Duplex>;

export type SocketAddress = Exclude<ServiceAddress, { kind: "folder" }>;

export function socketDialer(address: SocketAddress, spec: TunnelSpec, alpn = "http/1.1"): Dial {
  const target =
    address.kind === "unix" ? { path: address.path } : { host: address.host, port: address.port };
  const options = { ...target, ...dialOptions, allowHalfOpen: true };
  const tls = address.kind === "tcp" && address.tls ? clientTlsOptions(spec.serviceTls) : undefined;
  const secure = tls && {
    secureContext: createSecureContext(tls),
    rejectUnauthorized: tls.rejectUnauthorized,
    servername: isIP(target.host ?? "") ? undefined : target.host,
    ALPNProtocols: spec.protocol === "http" ? [alpn] : undefined,
  };
  const timeoutMs = spec.timeoutMs || agentLimits.serviceDialMs;
  return () =>
    new Promise((resolve, reject) => {
      const socket = secure ? connectTls({ ...options, ...secure }) : connect(options);
      const timer = setTimeout(() => socket.destroy(new Error("no answer in time")), timeoutMs);
      socket.on("error", (error) => {
        clearTimeout(timer);
        reject(error);
      });
      socket.once(secure ? "secureConnect" : "connect", () => {
        clearTimeout(timer);
        socket.setNoDelay(true).setKeepAlive(true, spec.keepAliveMs || 30_000);
        readPastWriteErrors(socket);
        resolve(socket);
      });
    });
}

/** Connects, in memory, to a server of the folder's files. Throws if there is no such folder. */
export function folderDialer(path: string): Dial {
  let isFolder = false;
  try {
    isFolder = statSync(realpathSync(path)).isDirectory();
  } catch {}
  if (!isFolder) throw invalidTunnel(`${path} is not a folder that can be read`);
  let server: Promise<Server> | undefined;
  return async () => {
    server ??= import("./folder.ts").then(({ folderServer }) => folderServer(path));
    const [near, far] = duplexPair();
    (await server).emit("connection", far);
    // The halves of a pair do not close each other.
    near.once("close", () => far.destroy());
    far.once("close", () => far.writableFinished || near.destroy());
    return near;
  };
}
