import type { Duplex } from "node:stream";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { sshErrors } from "../../../shared/errors/ssh.ts";
import { tunnelErrors } from "../../../shared/errors/tunnel.ts";
import { newId } from "../../../shared/id.ts";
import type { Policy } from "../../../shared/policy/policy.ts";
import type { SessionCommand } from "../../../shared/tunnel-control.ts";
import type { TunnelRecord } from "../../../shared/tunnel-record.ts";
import { formatAddress, parseAddress } from "../../config/address.ts";
import type { KeepAlive } from "../../tunnel/keep-alive.ts";
import type { RelayContext } from "../core/context.ts";
import type { ClientAddress, LocalUpstream } from "../core/upstream.ts";
import { checkHello } from "../upstream/hello.ts";
import { localUrl } from "../upstream/port.ts";
import { grantedTimeoutMs } from "../upstream/timeout.ts";
import type { Channels } from "./channels.ts";
import type { Command } from "./command.ts";
import { type ForwardPort, openForwardPort } from "./forward-port.ts";
import type { Identity } from "./login.ts";
import { type Bind, type Plan, planForward } from "./plan.ts";
import type { SetupArguments, SetupCommand } from "./setup-command.ts";

/** The connection that a forward belongs to. */
export interface ForwardOwner {
  readonly host: { relay: RelayContext; setup: SetupCommand | undefined };
  readonly identity: Identity;
  readonly software: string;
  readonly channels: Channels;
  readonly keepAlive: KeepAlive;
  leave(): void;
  end(reason: CulvertError): void;
}

/** One `-R`. It cannot be made without the command, so it never exists without its policy. */
export class Forward implements LocalUpstream {
  readonly record: TunnelRecord;
  readonly policy: Policy | undefined;
  readonly wants: LocalUpstream["wants"];
  readonly timeoutMs: number;
  readonly plan: Plan;
  readonly bind: Bind;
  readonly #owner: ForwardOwner;
  /** Settles when the client has been told of the forward, before which it may refuse channels. */
  #started: Promise<void> | undefined;
  #stopped: Promise<void> | undefined;
  #port: ForwardPort | undefined;
  #setupArguments: SetupArguments | undefined;

  /** Throws a `CulvertError` if it cannot be served as asked. */
  constructor(owner: ForwardOwner, bind: Bind, command: Command) {
    const { relay, setup } = owner.host;
    const hasEdge = Boolean(relay.config.edge.url);
    this.#owner = owner;
    this.bind = bind;
    const hasAddresses = hasEdge || (!setup && Boolean(relay.config.ports.tcp.range));
    this.plan = planForward(bind, command, { hasAddresses, hasSetup: Boolean(setup) });
    const { endpoint, protocol, remoteAddr, tlsTermination } = this.plan;
    const agent = { version: owner.software, os: "", metadata: command.metadata };
    this.timeoutMs = grantedTimeoutMs(relay.config, command);
    this.wants = { remoteAddr, tlsTermination };
    this.policy = checkHello(
      { type: "hello", protocol, agent, policy: command.policy, ...this.wants },
      hasEdge,
    ).policy;
    const { ip: clientIp, credentialId } = owner.identity;
    this.record = {
      id: newId(),
      endpoint,
      protocol,
      transport: "ssh",
      policyId: "",
      clientIp,
      credentialId,
      startedAtMs: Date.now(),
      agent,
    };
    if (!hasEdge) this.record.url = localUrl(relay, this.record);
  }

  /** The port that others connect to, if it has one of its own. */
  get publicPort(): number | undefined {
    const address = this.#port?.address ?? /^tcp:\/\/(.*)/.exec(this.record.url ?? "")?.[1];
    return parseAddress(address ?? "")?.port;
  }

  /** Puts it in service, then calls `confirm`. If this rejects, `stop` must still be called. */
  start(confirm: () => void): Promise<void> {
    this.#started = this.#admit().then(confirm);
    return this.#started;
  }

  /** Takes it out of service at once. Resolves when the setup command has been told. */
  stop(): Promise<void> {
    this.#owner.host.relay.upstreams.remove(this);
    this.#stopped ??= this.#release();
    return this.#stopped;
  }

  async open(client?: ClientAddress): Promise<Duplex> {
    await this.#started;
    this.#requireLive();
    return this.#owner.channels.open(this.bind, client);
  }

  probe(settled?: () => void): void {
    this.#owner.keepAlive.probe(settled);
  }

  move(): void {
    this.#owner.leave();
  }

  async command(command: SessionCommand): Promise<void> {
    if (command !== "stop")
      throw new CulvertError(relayErrors.COMMAND_FAILED, `ssh cannot ${command} itself`);
    this.close(new CulvertError(sshErrors.SSH_STOPPED));
  }

  /** Ends the whole connection: SSH has no way to tell a client that one forward is gone. */
  close(reason: CulvertError): void {
    if (reason.kind !== relayErrors.RELAY_DRAINING) {
      this.#owner.end(reason);
      return;
    }
    // Connections to its own port may still finish, within the grace period.
    this.#owner.host.relay.upstreams.remove(this);
    this.#owner.leave();
  }

  async #admit(): Promise<void> {
    const { relay, setup } = this.#owner.host;
    const { bind, plan } = this;
    if (setup || (!relay.config.edge.url && plan.port !== undefined && !plan.remoteAddr)) {
      // With a setup command, the port that was asked for is the other proxy's.
      this.#port = await openForwardPort(relay.config.ssh.forward_host, setup ? 0 : (plan.port ?? 0), this);
      if (plan.protocol === "tcp" && !(setup && plan.port)) this.record.url = `tcp://${this.#port.address}`;
      this.#requireLive();
    }
    if (setup && this.#port) {
      const { address } = this.#port;
      this.#setupArguments =
        "socketPath" in bind
          ? ["sock", bind.socketPath, address]
          : [
              "tcp",
              formatAddress({ host: bind.bindAddr, port: bind.bindPort || (this.publicPort ?? 0) }),
              address,
            ];
      await setup.open(this.#setupArguments);
      this.#requireLive();
    }
    await relay.upstreams.admit(this);
  }

  async #release(): Promise<void> {
    await this.#started?.catch(() => {});
    // The port is held until then, so that the other proxy never sends this endpoint's traffic to its next owner.
    if (this.#setupArguments) await this.#owner.host.setup?.close(this.#setupArguments);
    this.#port?.close();
  }

  #requireLive(): void {
    if (this.#stopped) throw new CulvertError(tunnelErrors.TUNNEL_LOST);
  }
}
