import type { Connection } from "ssh2";
import { formatDuration } from "../../../shared/duration.ts";
import { agentErrors } from "../../../shared/errors/agent.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { sshErrors } from "../../../shared/errors/ssh.ts";
import { tunnelErrors } from "../../../shared/errors/tunnel.ts";
import { sshLimits } from "../../../shared/limits/ssh.ts";
import type { KeepAlive } from "../../tunnel/keep-alive.ts";
import { Channels } from "./channels.ts";
import type { Command } from "./command.ts";
import { Forward, type ForwardOwner } from "./forward.ts";
import { Intent } from "./intent.ts";
import { watchClient } from "./keep-alive.ts";
import { mayListen } from "./key-options.ts";
import { currentOptions, type Identity, type LoginHost } from "./login.ts";
import type { Bind } from "./plan.ts";
import type { SetupCommand } from "./setup-command.ts";
import { describeError } from "./terminal.ts";
import { disconnect, socketOf } from "./wire.ts";

export interface ConnectionHost extends LoginHost {
  setup: SetupCommand | undefined;
  /** Shutdown waits for this work. */
  track(work: Promise<void>): void;
}

/** A `-R` that the client has asked for. */
interface Request {
  /** Port 0 is replaced by the port in the answer, by which the client knows the forward from then on. */
  bind: Bind;
  accept?: (port?: number) => void;
  reject?: () => void;
  /** Asked for after the command was known. If it fails, the others carry on. */
  late: boolean;
  forward?: Forward;
}

function sameBind(a: Bind, b: Bind): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}

/** A client that has logged in, and its forwards. */
export class SshConnection implements ForwardOwner {
  readonly host: ConnectionHost;
  readonly identity: Identity;
  readonly software: string;
  readonly channels: Channels;
  readonly keepAlive: KeepAlive;
  readonly #client: Connection;
  readonly #intent: Intent;
  readonly #requests = new Set<Request>();
  readonly #deadline: NodeJS.Timeout;
  #starting = false;
  #ended = false;

  constructor(host: ConnectionHost, client: Connection, identity: Identity, software: string) {
    this.host = host;
    this.identity = identity;
    this.software = software.slice(0, 100);
    this.channels = new Channels(client);
    this.keepAlive = watchClient(client, host.relay.config.upstream.keep_alive, (silent) => {
      for (const forward of this.#forwards()) host.relay.upstreams.setSilent(forward, silent);
    });
    this.#client = client;
    this.#intent = new Intent(client, identity, this);
    this.#deadline = setTimeout(() => {
      if (!this.#intent.command) this.end(new CulvertError(sshErrors.SSH_MODULES_UNKNOWN));
    }, host.relay.config.ssh.login_timeout);
    client.on("request", (accept, reject, name: string, bind: Bind) => {
      if (name.startsWith("cancel-")) (this.#cancel(bind) ? accept : reject)?.();
      else this.#request({ bind, accept, reject, late: this.#intent.command !== undefined });
    });
    // Not `this.end`, which cuts channels: replies that have arrived whole are still delivered.
    client.on("end", () => this.#withdraw()).on("close", () => this.#withdraw());
  }

  advance(): void {
    const { command, settled, hasSession, exclusive, terminal } = this.#intent;
    if (this.#ended || !settled) return;
    if (!exclusive && this.#requests.size > 1) {
      this.end(
        new CulvertError(sshErrors.SSH_MODULES_UNKNOWN, "a connection that may be shared takes one forward"),
      );
    } else if (!command) {
      // Such a client may wait for the answer before it sends its command. Nothing is served yet.
      if (!hasSession) for (const request of this.#requests) this.#confirm(request);
    } else if (this.#requests.size === 0 && (terminal || this.#client.noMoreSessions)) {
      this.end(new CulvertError(sshErrors.SSH_BAD_FORWARD, "no -R was given, and this port only forwards"));
    } else if (!this.#starting) {
      void this.#startAll(command);
    }
  }

  /** Ends it if authorized_keys no longer allows all that it does. */
  recheck(): void {
    const { identity } = this;
    if (!identity.options) return;
    const options = currentOptions(this.host.keyFile, identity.key, identity.ip);
    if (options === identity.options) return;
    if (options && this.#forwards().every(({ plan }) => mayListen(options, plan.claims)))
      identity.options = options;
    else this.end(new CulvertError(sshErrors.SSH_KEY_REVOKED));
  }

  /** ssh cannot open its next connection first, so this one ends as soon as it carries nothing. */
  leave(): void {
    const { upstreams, cluster } = this.host.relay;
    if (this.channels.onIdle || this.#ended) return;
    this.channels.onIdle = () => this.end(new CulvertError(relayErrors.RELAY_DRAINING));
    for (const forward of this.#forwards()) upstreams.setInRotation(forward, false);
    if (this.channels.size === 0) this.channels.onIdle();
    // A long stream must not keep an endpoint offline that nobody else serves.
    setTimeout(() => {
      for (const forward of this.#forwards()) {
        if (!cluster?.holders(forward.record.endpoint).length) upstreams.setInRotation(forward, true);
      }
    }, sshLimits.drainPauseMs).unref();
  }

  /** With no reason, ssh exits in good order. */
  end(reason?: unknown): void {
    if (this.#ended) return;
    const error = reason === undefined ? undefined : this.#report(reason, "ssh connection ended");
    this.#withdraw();
    this.channels.cut(error ?? new CulvertError(tunnelErrors.TUNNEL_LOST));
    if (this.#intent.terminal) this.#intent.terminal.finish(error);
    else disconnect(this.#client, error ? describeError(error) : "closed");
  }

  #request(request: Request): void {
    if (this.#ended) return;
    const { bind } = request;
    const anyPort = "bindPort" in bind && bind.bindPort === 0;
    const refuse = (error: CulvertError): void => this.#refuse(request, error);
    if (this.#intent.hasSession && !this.#intent.exclusive) {
      // It comes from another ssh command, whose modules we would never hear.
      request.late = true;
      refuse(new CulvertError(sshErrors.SSH_MODULES_UNKNOWN, "a forward came after the session"));
    } else if (this.#requests.size >= sshLimits.forwards) {
      refuse(
        new CulvertError(sshErrors.SSH_BAD_FORWARD, `a connection takes ${sshLimits.forwards} forwards`),
      );
    } else if (!anyPort && this.#find(bind)) {
      refuse(new CulvertError(sshErrors.SSH_BAD_FORWARD, "two forwards have the same name and port"));
    } else {
      this.#requests.add(request);
      this.advance();
    }
  }

  #cancel(bind: Bind): boolean {
    const request = this.#find(bind);
    if (request) this.#drop(request);
    return request !== undefined;
  }

  /** One at a time, as the answers must go out in order. */
  async #startAll(command: Command): Promise<void> {
    this.#starting = true;
    for (const request of this.#requests) {
      if (request.forward) continue;
      try {
        const forward = new Forward(this, request.bind, command);
        const { options } = this.identity;
        if (options && !mayListen(options, forward.plan.claims))
          throw new CulvertError(sshErrors.SSH_FORWARD_DENIED);
        if (this.host.relay.state === "draining") throw new CulvertError(relayErrors.RELAY_DRAINING);
        request.forward = forward;
        await forward.start(() => this.#confirm(request));
        const { endpoint, url } = forward.record;
        this.#intent.terminal?.print(`serving ${endpoint}${url ? ` at ${url}` : ""}\n`);
        if (forward.timeoutMs < (command.timeoutMs ?? 0)) {
          const capped = new CulvertError(agentErrors.TIMEOUT_CAPPED, formatDuration(forward.timeoutMs));
          this.#intent.terminal?.print(`${describeError(capped)}\n`);
        }
      } catch (error) {
        if (this.#requests.has(request)) this.#refuse(request, error);
      }
    }
    this.#starting = false;
  }

  #confirm({ bind, accept, forward }: Request): void {
    if (!("bindPort" in bind) || bind.bindPort !== 0) {
      accept?.();
      return;
    }
    // A forward with no port of its own still needs a number that tells it from the others.
    let port = forward?.publicPort ?? 443;
    while (this.#find({ ...bind, bindPort: port })) port++;
    // In this order: ssh2 sends the port only while this same object holds 0.
    accept?.(port);
    bind.bindPort = port;
  }

  #refuse(request: Request, reason: unknown): void {
    // No refusal is sent first: with ExitOnForwardFailure, ssh would exit before it showed why.
    if (!request.late) {
      this.end(reason);
      return;
    }
    const error = this.#report(reason, "ssh forward refused");
    this.#intent.terminal?.print(`${describeError(error)}\n`);
    this.#drop(request);
  }

  #drop(request: Request): void {
    this.#requests.delete(request);
    if (!this.#ended) request.reject?.();
    if (request.forward) this.host.track(request.forward.stop());
  }

  #withdraw(): void {
    if (this.#ended) return;
    this.#ended = true;
    setTimeout(() => socketOf(this.#client).destroy(), sshLimits.goodbyeMs).unref();
    clearTimeout(this.#deadline);
    for (const request of this.#requests) this.#drop(request);
  }

  #report(reason: unknown, message: string): CulvertError {
    const known = reason instanceof CulvertError;
    const error = known ? reason : new CulvertError(routingErrors.INTERNAL);
    const { ip, key } = this.identity;
    const fields = { "client-ip": ip, key: key.fingerprint, code: error.code, reason: error.message };
    if (known) this.host.log.info(fields, message);
    else this.host.log.error({ ...fields, err: reason }, message);
    return error;
  }

  #find(bind: Bind): Request | undefined {
    return [...this.#requests].find((request) => sameBind(request.bind, bind));
  }

  #forwards(): Forward[] {
    return [...this.#requests].flatMap(({ forward }) => forward ?? []);
  }
}
