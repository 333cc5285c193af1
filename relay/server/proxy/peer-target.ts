import type tls from "node:tls";
import type { Logger } from "pino";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { tunnelErrors } from "../../../shared/errors/tunnel.ts";
import { hopHeader, relayErrorHeader, unseenHeader } from "../../../shared/headers.ts";
import { type HopFacts, signHop } from "../../../shared/hop.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import type { Failure } from "../../../shared/retry.ts";
import type { ResponseHead } from "../../http1/response-head.ts";
import { type Call, forOneVisitor, forwardedHeader } from "./call.ts";
import type { Connection } from "./connection.ts";
import { findField, serviceHead } from "./headers.ts";
import { Pool } from "./pool.ts";
import type { Target } from "./target.ts";

export interface PeerOptions {
  /** Undefined in a cluster with no secret. */
  secret: string | undefined;
  tls: tls.ConnectionOptions;
  log: Logger;
}

const shunMs = 1000;
const passedOn = [
  routingErrors.NO_UPSTREAM,
  routingErrors.UPSTREAM_UNREACHABLE,
  routingErrors.UPSTREAM_TIMEOUT,
  routingErrors.STALE_ROUTE,
  routingErrors.WRONG_PROTOCOL,
  tunnelErrors.TOO_MANY_STREAMS,
];

/** Another relay's proxy port. */
export class PeerTarget implements Target {
  readonly nodeId: string;
  readonly url: string;
  readonly pool = new Pool("always");
  readonly unreachable = routingErrors.UPSTREAM_UNREACHABLE;
  readonly tellsTaken = true;
  /** Gossip lags, so a relay that has just failed is the last choice until then. */
  shunnedUntilMs = 0;
  requests = 0;
  readonly #options: PeerOptions;

  constructor(nodeId: string, url: string, options: PeerOptions) {
    this.nodeId = nodeId;
    this.url = url;
    this.#options = options;
  }

  async connect(): Promise<Connection> {
    return this.pool.dial(new URL(this.url), this.#options.tls, relayLimits.peerConnectMs);
  }

  head(call: Call, lines: string, pikoAuthorization?: string): string {
    const { endpoint, policyId, raw, method, target, restore } = call;
    const { secret } = this.#options;
    let own = `x-piko-endpoint: ${endpoint}\r\n${forwardedHeader}: ${call.ownConnection ? forOneVisitor : 1}\r\n`;
    if (pikoAuthorization) own += `x-piko-authorization: ${pikoAuthorization}\r\n`;
    if (secret) {
      const facts: HopFacts = {
        hop: "peer",
        method,
        target,
        endpoint,
        policyId: policyId || undefined,
        raw: raw || undefined,
        host: call.host,
        clientHost: call.clientHost === call.host ? undefined : call.clientHost,
        scheme: call.scheme,
        clientIp: call.clientIp,
        clientPort: call.clientPort,
        forwardedFor: call.forwardedFor === call.clientIp ? undefined : call.forwardedFor,
        restore,
      };
      own += `${hopHeader}: ${signHop(facts, secret)}\r\n`;
    }
    return serviceHead(call, lines + own);
  }

  failure(seen: Failure["seen"], cause?: unknown): Failure {
    const nowMs = performance.now();
    if (nowMs > this.shunnedUntilMs) {
      const reason = cause instanceof Error ? cause.message : "the connection broke";
      this.#options.log.warn({ "node-id": this.nodeId, url: this.url, reason }, "relay unreachable");
    }
    this.shunnedUntilMs = nowMs + shunMs;
    const error = new CulvertError(this.unreachable, "the relay that holds its tunnel failed");
    return { error, side: "path", seen };
  }

  refusal({ status, headers }: ResponseHead): Failure | undefined {
    const code = status >= 400 && findField(headers, relayErrorHeader);
    if (!code) return undefined;
    const kind = passedOn.find((known) => known.code === code);
    if (!kind) this.#options.log.warn({ "node-id": this.nodeId, code }, "relay refused a forwarded request");
    const error = kind
      ? new CulvertError(kind)
      : new CulvertError(this.unreachable, `the relay that holds its tunnel answered ${code}`);
    const seen = findField(headers, unseenHeader) === undefined ? "maybe" : "no";
    if (kind === routingErrors.UPSTREAM_TIMEOUT) return { error, side: "request", seen };
    return { error, side: kind === routingErrors.NO_UPSTREAM ? "path" : "service", seen };
  }

  /** The relay is judged down. Responses under way are spared, in case that is wrong. */
  abandon(): void {
    for (const connection of this.pool.connections) if (!connection.responding) connection.broke();
  }
}
