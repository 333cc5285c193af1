import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import type { Protocol } from "../../../shared/endpoint.ts";
import type { Standing } from "../../../shared/link/messages.ts";
import type { RequestReport } from "../../../shared/link/reports.ts";
import type { CopiedSignIn, SignInReport } from "../../../shared/link/sign-ins.ts";
import type { Ticket } from "../../../shared/modules/oauth/gate.ts";
import type { Exchange } from "../../../shared/pipeline/exchange.ts";
import type { Policy } from "../../../shared/policy/policy.ts";
import type { RelayConfig } from "../config/schema.ts";
import type { Copy } from "./copy.ts";
import type { ClientAddress, LocalUpstream } from "./upstream.ts";

/** What a relay holds of one endpoint. All its upstreams share a protocol and a policy. */
export interface Holding {
  /** Upstreams in rotation. */
  count: number;
  protocol: Protocol;
  policyId: string;
  /** The longest that it waits for one of them to answer. A relay of an older release does not say. */
  timeoutMs?: number;
  /** All of them are silent, and in rotation only for want of another. */
  silent?: true;
}

export interface UpstreamEvents {
  add: [upstream: LocalUpstream];
  remove: [upstream: LocalUpstream];
  /** It entered or left rotation (health, GoAway, silence), or its standing changed, while staying connected. */
  rotation: [upstream: LocalUpstream];
}

/** The upstreams connected to this relay. */
export interface Upstreams {
  readonly size: number;
  all(): Iterable<LocalUpstream>;
  get(id: string): LocalUpstream | undefined;
  inRotation(upstream: LocalUpstream): boolean;
  setInRotation(upstream: LocalUpstream, inRotation: boolean): void;
  standing(upstream: LocalUpstream): Standing | undefined;
  /** A silent upstream is out of rotation for as long as one that answers can serve instead. */
  setSilent(upstream: LocalUpstream, silent: boolean): void;
  holding(endpoint: string): Holding | undefined;
  policyOf(endpoint: string, policyId: string): Policy | undefined;
  holdings(): Iterable<[endpoint: string, holding: Holding]>;
  /** Runs the admission steps and adds it. Rejects with a `CulvertError`, leaving nothing behind. */
  admit(upstream: LocalUpstream, inRotation?: boolean): Promise<void>;
  /** Called by the upstream's owner when its connection ends. Safe at any moment, during `admit` too. */
  remove(upstream: LocalUpstream): void;
  on<E extends keyof UpstreamEvents>(event: E, listener: (...args: UpstreamEvents[E]) => void): void;
}

/** Throws a `CulvertError` to refuse. What it returns is called once, when the upstream is gone or refused. */
export type AdmissionStep = (upstream: LocalUpstream) => Promise<((refused: boolean) => void) | undefined>;

export interface RemoteHolding extends Holding {
  nodeId: string;
  proxyUrl: string;
}

/** What gossip knows of the other relays that are up. */
export interface ClusterView {
  /** Every endpoint that another relay holds. */
  endpoints(): Iterable<string>;
  holders(endpoint: string): readonly RemoteHolding[];
  /** The number of upstreams on each other relay that takes new ones. */
  loads(): number[];
  /** Called when the holders of an endpoint change. */
  onChange(listener: (endpoint: string) => void): void;
  /** Called when a relay is judged down, so that requests waiting on it can stop. */
  onDown(listener: (nodeId: string) => void): void;
}

export interface CopyHolder {
  /** Undefined before the first, and while it is too old to be trusted. */
  readonly current: Copy | undefined;
  /** There is one, but it is too old or lacks a change. What was read from it must not be used either. */
  readonly refused: boolean;
  /** Resolves to true once the copy has every change made before the call; to false if the edge cannot say. */
  refresh(): Promise<boolean>;
  onChange(listener: () => void): void;
}

/** Where the proxy port answers `PolicySource.answer`. */
export const policyPath = "/_culvert/v1/policy";

/** The policies of the cluster's agents. */
export interface PolicySource {
  peek(endpoint: string, policyId: string): Policy | undefined;
  /** Undefined if no relay could give it. */
  get(endpoint: string, policyId: string): Promise<Policy | undefined>;
  /** The body for another relay's call. Rejects with a `CulvertError`. */
  answer(request: IncomingMessage): Promise<string>;
}

/** The relay's copy of the most recently active sign-ins. */
export interface SignInHolder {
  /** The edge has lately said what was revoked. */
  readonly fresh: boolean;
  /** The ticket in a session cookie that was opened before. */
  peekTicket(cookie: string): Ticket | undefined;
  openTicket(cookie: string): Promise<Ticket | undefined>;
  /** Undefined also while the copy is too old to be trusted. */
  get(id: string): CopiedSignIn | undefined;
  noteActivity(signIn: CopiedSignIn, atMs: number): void;
  /** Ends a sign-in here at once, and at the edge as soon as that can be told. */
  signOut(id: string): void;
  /** What the edge must know before it judges this sign-in. */
  reportOn(id: string): SignInReport;
  /** Resolves after a try to catch up with the edge, and to fetch the sign-in `id`. */
  refresh(id?: string): Promise<void>;
}

/** The relay's link to the worker. */
export interface EdgeLink {
  readonly connected: boolean;
  /** Connected, and not silent. A frozen edge stays connected for a long time. */
  readonly answering: boolean;
  readonly copy: CopyHolder;
  readonly policies: PolicySource;
  readonly signIns: SignInHolder;
  /** Settles as `work` does, or resolves to undefined once the edge is not answering. */
  whileAnswering<Result>(work: () => Promise<Result>): Promise<Result | undefined>;
  /** Known once the link has been up, or from the copy. */
  readonly baseDomain: string | undefined;
  readonly publicUrl?: URL;
  /** A signed JSON POST to `/_culvert/v1/link/PATH`. Rejects with the edge's error, or EDGE_UNAVAILABLE. */
  call<Result>(path: string, body?: unknown): Promise<Result>;
  /** Called when state in the API has changed, and each time the link comes up. */
  onChange(listener: (revision?: number) => void): void;
  /** Resolves once the edge routes to an added upstream, or at once while the link is down. */
  announce(upstream: LocalUpstream): Promise<void>;
}

/** Checks credentials made through the API. Both resolve to the credential's id or reject with a `CulvertError`. */
export interface Credentials {
  checkToken(token: string, clientIp: string): Promise<string>;
  /** `publicKey` is `TYPE BASE64`. */
  checkSshKey(publicKey: string, clientIp: string): Promise<string>;
}

/** A raw connection that has ended. */
export interface ClosedConnection {
  endpoint: string;
  client: ClientAddress;
  server: ClientAddress;
  serverName?: string;
  startedAtMs: number;
  bytesIn: number;
  bytesOut: number;
  ipPolicyDecision?: "allow" | "deny";
}

/** A request that the relay's front door decided. It has a `route` if an agent serves its endpoint. */
export type Answered = Exchange & { readonly route: object | undefined };

/** Takes what the edge is to hear of traffic. Nothing here waits for the edge. */
export interface Reports {
  connection(connection: ClosedConnection): void;
  /** For every request, as its reply begins. */
  answered(exchange: Answered, status: number): void;
  /** For subscribers to events. */
  request(report: RequestReport): void;
  /** For the inspector. */
  capture(report: RequestReport): void;
}

/** What the parts of a relay share. A feature fills in the optional field that it provides. */
export interface RelayContext {
  readonly config: RelayConfig;
  readonly nodeId: string;
  readonly log: Logger;
  readonly metrics: Registry;
  readonly upstreams: Upstreams;
  /** Run in order, before an upstream is added. */
  readonly admission: AdmissionStep[];
  /** Where each listener is bound (`host:port`, by name), and the URL at which others reach the proxy port. */
  readonly addresses: { bound: Record<string, string>; proxyUrl: string };
  readonly state: "starting" | "ready" | "draining";
  /** A raw stream to an endpoint, here or one signed hop away. The caller has run the policy `policyId`. */
  dial(endpoint: string, client: ClientAddress, policyId: string): Promise<Duplex>;
  /** Hands the upstream port a WebSocket handshake that arrived at another port. */
  acceptTunnel(request: IncomingMessage, socket: Duplex, head: Buffer): void;
  cluster?: ClusterView;
  edge?: EdgeLink;
  credentials?: Credentials;
  reports?: Reports;
}

export interface RunningFeature {
  /** The relay has begun to drain: take nothing new. */
  drain?(): void;
  close(): Promise<void>;
}

/** Started in order once the proxy and upstream ports are bound, and closed in reverse. Undefined when off. */
export type Feature<Host = RelayContext> = (relay: Host) => Promise<RunningFeature | undefined>;
