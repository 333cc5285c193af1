import { createServer, Server as HttpServer, type RequestListener } from "node:http";
import { Server } from "node:net";
import type { Duplex } from "node:stream";
import { agentLimits } from "../../shared/limits/agent.ts";
import type { PolicyInput } from "../../shared/policy/policy.ts";
import { Connector, defaultProxyUrl, defaultUpstreamUrl } from "./connect/connector.ts";
import { dialEndpoint } from "./connect/dial-endpoint.ts";
import { commandHandler } from "./connect/relay-connection.ts";
import { LocalService, type Service } from "./local/service.ts";
import type { TunnelStatus, TunnelWatcher } from "./spec/observer.ts";
import type { ClientTls } from "./spec/spec.ts";
import { checkSpec, type HealthCheck, invalidTunnel, type TunnelSpec } from "./spec/spec.ts";
import { Listener } from "./tunnels/listener.ts";

export { CulvertError } from "../../shared/errors/error.ts";

export interface DialOptions {
  /** For `dial`, the edge or a relay's proxy port. Otherwise a relay's upstream port, or CULVERT_CONNECT_URL. */
  url?: string;
  /** `listen` and `forward` fall back on CULVERT_AUTHTOKEN. */
  token?: string;
  tenantId?: string;
  /** An HTTP or SOCKS proxy, in place of HTTPS_PROXY. */
  proxyUrl?: string;
  tls?: ClientTls;
  /** When to give up connecting at first. The default is 30 s. */
  connectTimeoutMs?: number;
}

export interface ListenOptions extends DialOptions {
  /** The modules that the edge runs for this endpoint. */
  policy?: PolicyInput;
  metadata?: string;
  /** For TCP: asks for a public address, either a reserved `host:port` or `any`. */
  remoteAddr?: string;
  /** The wait for response headers, up to the relay's ceiling. With `forward`, it also bounds the dial. */
  timeoutMs?: number;
  /** Called as the tunnel connects, reconnects and ends. */
  onStatus?(status: TunnelStatus): void;
}

export interface ForwardOptions extends ListenOptions {
  protocol?: "http" | "tcp" | "tls";
  /** `rewrite`, or the Host that the service gets. */
  hostHeader?: string;
  /** Where a redirect or a cookie names the Host that the service got, it gets the public one. */
  rewriteReplies?: boolean;
  /** What the service speaks. gRPC needs `http2`. */
  upstreamProtocol?: "http1" | "http2";
  /** For an `https://` service. */
  serviceTls?: ClientTls;
  healthCheck?: HealthCheck;
}

/** An endpoint being served. It reconnects by itself until it is closed or refused. */
export interface Tunnel {
  readonly endpoint: string;
  /** The public URL, if the relay knows one. */
  readonly url: string | undefined;
  /** Resolves when it is over: to the error if a relay refused it for good. Never rejects. */
  readonly closed: Promise<Error | undefined>;
  /** Lets open requests finish for `gracePeriodMs` (one minute by default), then cuts them. */
  close(gracePeriodMs?: number): Promise<void>;
}

type FetchApp = { fetch(request: Request): Response | Promise<Response> };

function connectorFor(
  { connectTimeoutMs = 30_000, ...options }: DialOptions,
  url: string,
  token?: string,
): Connector {
  return new Connector({
    ...options,
    url: options.url || url,
    token: options.token ?? token,
    timeoutMs: connectTimeoutMs,
  });
}

async function open(
  given: Omit<TunnelSpec, "id">,
  options: ListenOptions,
  serviceFor: (spec: TunnelSpec) => Service,
): Promise<Tunnel> {
  const { policy, metadata, remoteAddr, timeoutMs, onStatus } = options;
  const checked = policy && (await import("./spec/policy.ts")).policyOfOption(policy, given.protocol);
  const spec = { ...given, id: given.endpoint, policy: checked, metadata, remoteAddr, timeoutMs };
  checkSpec(spec);
  const { CULVERT_CONNECT_URL, CULVERT_AUTHTOKEN } = process.env;
  // Out of the listener's own stack, so that a callback that throws cannot wedge it.
  const watcher: TunnelWatcher = { status: (status) => queueMicrotask(() => onStatus?.(status)) };
  const listener: Listener = new Listener({
    spec,
    connector: connectorFor(options, CULVERT_CONNECT_URL || defaultUpstreamUrl, CULVERT_AUTHTOKEN),
    service: serviceFor(spec),
    watchers: [watcher],
    onCommand: commandHandler({ stop: () => void listener.close(), restart: () => listener.reconnect() }),
  });
  await listener.ready;
  return {
    endpoint: spec.endpoint,
    get url() {
      return listener.status.url;
    },
    closed: listener.closed,
    close: (gracePeriodMs) => listener.close(gracePeriodMs),
  };
}

async function serverFor(app: Server | RequestListener | FetchApp): Promise<Server> {
  const options = { maxHeaderSize: agentLimits.headBytes };
  if (app instanceof Server) return app;
  if (typeof app === "function") return createServer(options, app);
  if (typeof app?.fetch !== "function")
    throw invalidTunnel("listen takes a server, a request listener or an app with fetch");
  const { getRequestListener } = await import("@hono/node-server");
  return createServer(options, getRequestListener(app.fetch.bind(app), { overrideGlobalObjects: false }));
}

/**
 * Serves an endpoint from this process, with no local port. `app` is a `node:http` server, a request listener
 * (such as Express), an app with `fetch` (such as Hono), or a `node:net` server for raw TCP.
 */
export async function listen(
  endpoint: string,
  app: Server | RequestListener | FetchApp,
  options: ListenOptions = {},
): Promise<Tunnel> {
  const server = await serverFor(app);
  const isHttp = server instanceof HttpServer;
  const protocol = isHttp ? "http" : "setSecureContext" in server ? "tls" : "tcp";
  return open({ endpoint, protocol, address: "" }, options, () => ({
    label: "in-process",
    serve(stream) {
      stream.accept();
      // A socket of such a server ends by itself when its peer does.
      if (!isHttp) stream.allowHalfOpen = (server as { allowHalfOpen?: boolean }).allowHalfOpen ?? false;
      server.emit("connection", stream);
    },
  }));
}

/** Serves an endpoint from a service at `address`: a port, `host:port`, a URL, `unix:PATH` or `file://FOLDER`. */
export function forward(
  endpoint: string,
  address: string | number,
  options: ForwardOptions = {},
): Promise<Tunnel> {
  const { protocol = "http", hostHeader, rewriteReplies, serviceTls, healthCheck: health } = options;
  const spec = {
    endpoint,
    address: String(address),
    protocol,
    hostHeader,
    rewriteReplies,
    serviceProtocol: options.upstreamProtocol,
    serviceTls,
    health,
  };
  return open(spec, options, (checked) => new LocalService(checked, []));
}

/** Opens a raw connection to a TCP endpoint. */
export async function dial(endpoint: string, options: DialOptions = {}): Promise<Duplex> {
  return dialEndpoint(connectorFor(options, defaultProxyUrl), endpoint);
}
