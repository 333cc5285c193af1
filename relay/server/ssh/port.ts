import { createServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import ipaddr from "ipaddr.js";
import type { Logger } from "pino";
import ssh2, { type ClientInfo, type Connection, type ParsedKey, type ServerConfig } from "ssh2";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { sshLimits } from "../../../shared/limits/ssh.ts";
import type { RelayContext, RunningFeature } from "../core/context.ts";
import { plainIp } from "../listen/listen.ts";
import { type ConnectionHost, SshConnection } from "./connection.ts";
import { KeyFile } from "./key-file.ts";
import { logIn } from "./login.ts";
import { SetupCommand } from "./setup-command.ts";
import { socketOf } from "./wire.ts";

/** OpenSSH sends `no-more-sessions`, our proof that no command follows, only to servers named like this. */
const ident = "OpenSSH_compatible Culvert";

const pollMs = 20;

const algorithms: ServerConfig["algorithms"] = {
  // The large Diffie-Hellman groups would let a stranger hold up the event loop.
  kex: ["curve25519-sha256", "curve25519-sha256@libssh.org", "ecdh-sha2-nistp256", "ecdh-sha2-nistp384"],
  hmac: ["hmac-sha2-256-etm@openssh.com", "hmac-sha2-512-etm@openssh.com", "hmac-sha2-256", "hmac-sha2-512"],
  compress: ["none"],
};

/** One machine may have a whole IPv6 /64. */
function sourceOf(ip: string): string {
  return ipaddr.IPv6.isValid(ip) ? ipaddr.IPv6.parse(ip).parts.slice(0, 4).join(":") : ip;
}

/** Where SSH clients connect. */
export class SshPort implements ConnectionHost, RunningFeature {
  readonly server = createServer({ noDelay: true }, (socket) => this.#accept(socket));
  readonly relay: RelayContext;
  readonly log: Logger;
  readonly keyFile: KeyFile | undefined;
  readonly setup: SetupCommand | undefined;
  readonly #ssh: ssh2.Server;
  readonly #pending = new Map<Socket, { source: string; timer: NodeJS.Timeout }>();
  readonly #connections = new Set<SshConnection>();
  readonly #work = new Set<Promise<void>>();
  #graceEndsMs = 0;

  constructor(relay: RelayContext, log: Logger, hostKey: ParsedKey, authorizedKeys: string) {
    const { ssh } = relay.config;
    this.relay = relay;
    this.log = log;
    this.server.maxConnections = sshLimits.connections;
    if (ssh.setup_command) this.setup = new SetupCommand(ssh.setup_command, ssh.setup_timeout, log);
    if (authorizedKeys) {
      this.keyFile = new KeyFile(authorizedKeys, log, () => {
        for (const connection of this.#connections) connection.recheck();
      });
    }
    // ssh2's own pings stay off: their answers would be taken for those of `afterRoundTrip`.
    const keepAlive = { keepaliveInterval: 2 ** 31 - 1 };
    const hostKeys = [{ key: hostKey }];
    this.#ssh = new ssh2.Server({ hostKeys, ident, algorithms, ...keepAlive }, (client, info) =>
      this.#greet(client, info),
    );
  }

  track(work: Promise<void>): void {
    this.#work.add(work);
    void work.finally(() => this.#work.delete(work));
  }

  drain(): void {
    this.#graceEndsMs = performance.now() + this.relay.config.grace_period;
    this.server.close();
    for (const socket of this.#pending.keys()) socket.destroy();
    for (const connection of this.#connections) connection.leave();
  }

  async close(): Promise<void> {
    // The relay has waited for its own requests, but does not see connections to the forwards' ports.
    const busy = (): boolean => [...this.#connections].some(({ channels }) => channels.size > 0);
    if (busy()) this.log.info("waiting for ssh connections");
    while (busy() && performance.now() < this.#graceEndsMs) await sleep(pollMs);
    this.keyFile?.close();
    for (const connection of this.#connections) connection.end(new CulvertError(relayErrors.RELAY_DRAINING));
    await Promise.all(this.#work);
    // Exiting with input unread would reset the connections, and the clients would lose the reason.
    for (let waits = 0; waits < 50 && this.#connections.size > 0; waits++) await sleep(pollMs);
  }

  #accept(socket: Socket): void {
    socket.on("error", () => {});
    const ip = plainIp(socket.remoteAddress);
    const source = sourceOf(ip);
    const fromSource = [...this.#pending.values()].filter((each) => each.source === source).length;
    if (this.#pending.size >= sshLimits.pendingLogins || fromSource >= sshLimits.pendingLoginsPerAddress) {
      this.log.debug({ "client-ip": ip }, "too many ssh logins at once");
      // A line before the version is allowed, and `ssh -v` shows it.
      socket.end("Too many logins at once; try again.\r\n", () => socket.destroy());
      return;
    }
    const timer = setTimeout(() => socket.destroy(), this.relay.config.ssh.login_timeout);
    this.#pending.set(socket, { source, timer });
    socket.once("close", () => this.#stopWaiting(socket));
    this.#ssh.injectSocket(socket);
    socket.on("data", () => {
      const flooding = this.#pending.has(socket) && socket.bytesRead > sshLimits.loginBytes;
      if (flooding || socket.writableLength > sshLimits.unsentBytes) socket.destroy();
    });
  }

  #stopWaiting(socket: Socket): void {
    clearTimeout(this.#pending.get(socket)?.timer);
    this.#pending.delete(socket);
  }

  #greet(client: Connection, { ip: address, header }: ClientInfo): void {
    const socket = socketOf(client);
    const ip = plainIp(address);
    client.on("error", ({ message }) => {
      this.log.debug({ "client-ip": ip, reason: message }, "ssh connection failed");
      socket.destroy();
    });
    logIn(this, client, ip, (identity) => {
      if (socket.destroyed) return;
      this.#stopWaiting(socket);
      const { key, credentialId } = identity;
      this.log.info({ "client-ip": ip, key: key.fingerprint, credentialId }, "ssh login");
      const connection = new SshConnection(this, client, identity, header.versions.software);
      this.#connections.add(connection);
      socket.once("close", () => this.#connections.delete(connection));
    });
  }
}
