import type { Duplex } from "node:stream";
import { agentErrors } from "../../../shared/errors/agent.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { splice } from "../../tunnel/splice.ts";
import type { TunnelStream } from "../../tunnel/stream.ts";
import { describeNetworkError } from "../connect/network.ts";
import type { TunnelWatcher } from "../spec/observer.ts";
import { invalidTunnel, type TunnelSpec } from "../spec/spec.ts";
import { describeAddress, hostOf, parseServiceAddress, type ServiceAddress } from "./address.ts";
import { type Dial, folderDialer, socketDialer } from "./dial.ts";
import { probe } from "./health.ts";
import { HttpTap, type TapOptions } from "./http-tap.ts";
import { routerDialer } from "./router.ts";
import { type Terminate, terminator } from "./terminate.ts";

/** What takes the streams of a tunnel. */
export interface Service {
  /** For display. */
  readonly label: string;
  /** It keeps the tunnel's timeout by itself. */
  readonly timesOut?: boolean;
  /** Accepts the stream once the service is reached, or destroys it. Never throws. */
  serve(stream: TunnelStream): void;
  /** One health check. Resolves to what is wrong, if anything. */
  check?(): Promise<CulvertError | undefined>;
}

function tapOptions(
  spec: TunnelSpec,
  address: ServiceAddress,
  watchers: TunnelWatcher[],
): TapOptions | undefined {
  const given = spec.hostHeader === "preserve" ? undefined : spec.hostHeader;
  const options = {
    host: given === "rewrite" ? hostOf(address) : given,
    prefix: address.kind === "tcp" ? address.prefix : undefined,
    rewriteReplies: spec.rewriteReplies,
    timeoutMs: spec.timeoutMs,
    watchers: watchers.flatMap(({ requests }) => requests ?? []),
  };
  const needed =
    options.host ||
    options.prefix ||
    options.rewriteReplies ||
    options.timeoutMs ||
    options.watchers.length > 0;
  return spec.protocol === "http" && needed ? options : undefined;
}

function dialerFor(spec: TunnelSpec, address: ServiceAddress): Dial {
  if (spec.routes) return routerDialer(spec.routes, spec);
  const http2 = spec.serviceProtocol === "http2";
  if (address.kind === "folder" && http2)
    throw invalidTunnel("a folder is not served over HTTP/2; leave that out");
  if (address.kind === "folder") return folderDialer(address.path);
  const overHttp1 = socketDialer(address, spec);
  if (!http2) return overHttp1;
  let dial: Promise<Dial> | undefined;
  return async () => {
    dial ??= import("./http2-dialer.ts").then(({ http2Dialer }) => http2Dialer(address, spec, overHttp1));
    return (await dial)();
  };
}

/** A service at an address. Each stream gets a connection of its own, for as long as it lasts. */
export class LocalService implements Service {
  readonly label: string;
  readonly timesOut = true;
  readonly #spec: TunnelSpec;
  readonly #address: ServiceAddress;
  readonly #watchers: TunnelWatcher[];
  readonly #dial: Dial;
  readonly #tap: TapOptions | undefined;
  readonly #terminate: Terminate | undefined;
  #down = false;

  /** Throws if the address, a folder or a PEM file is not usable. */
  constructor(spec: TunnelSpec, watchers: TunnelWatcher[]) {
    const address = parseServiceAddress(spec.address, spec.protocol);
    this.label = describeAddress(address, spec.protocol);
    this.#spec = spec;
    this.#address = address;
    this.#watchers = watchers;
    this.#dial = dialerFor(spec, address);
    this.#tap = tapOptions(spec, address, watchers);
    this.#terminate = spec.termination?.at === "agent" ? terminator(spec.termination) : undefined;
  }

  serve(stream: TunnelStream): void {
    this.#dial().then(
      (local) => {
        this.#report(undefined);
        void this.#join(stream, local);
      },
      (error: unknown) => {
        stream.destroy();
        this.#report(this.#problem(error));
      },
    );
  }

  async check(): Promise<CulvertError | undefined> {
    const host = this.#tap?.host ?? hostOf(this.#address);
    const problem = await probe(this.#dial, this.#spec.health ?? {}, host).then(
      () => undefined,
      (error: unknown) => this.#problem(error),
    );
    // A health check's result reaches the watchers as the tunnel's state.
    if (!this.#spec.health) this.#report(problem);
    return problem;
  }

  async #join(stream: TunnelStream, local: Duplex): Promise<void> {
    stream.accept();
    for (const watcher of this.#watchers) watcher.connection?.(1);
    if (this.#tap) new HttpTap(stream, local, this.#tap);
    await splice(this.#terminate ? await this.#terminate(stream) : stream, local);
    for (const watcher of this.#watchers) watcher.connection?.(-1);
  }

  #problem(cause: unknown): CulvertError {
    return new CulvertError(agentErrors.SERVICE_DOWN, `${this.label}: ${describeNetworkError(cause)}`, {
      cause,
    });
  }

  /** Only changes are told, so that a dead service under load does not flood the log. */
  #report(problem: CulvertError | undefined): void {
    if (this.#down === Boolean(problem)) return;
    this.#down = Boolean(problem);
    for (const watcher of this.#watchers) watcher.service?.(problem);
  }
}
