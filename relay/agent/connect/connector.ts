import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import WebSocket from "ws";
import { agentErrors } from "../../../shared/errors/agent.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { extensionHeader } from "../../../shared/headers.ts";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { version } from "../../../shared/version.ts";
import { webSocketOptions } from "../../tunnel/websocket.ts";
import { clientTlsOptions } from "../spec/pem.ts";
import { type ClientTls, invalidTunnel } from "../spec/spec.ts";
import { describeNetworkError, dialOptions } from "./network.ts";
import { proxyAgent, proxyFor } from "./proxy.ts";
import { refusalError } from "./refusal.ts";

export const defaultUpstreamUrl = "http://localhost:8001";
export const defaultProxyUrl = "http://localhost:8000";

export interface ConnectSettings {
  /** One URL, or several with commas between, tried in turn. */
  url: string;
  token?: string;
  tenantId?: string;
  proxyUrl?: string;
  tls?: ClientTls;
  /** When to give up on the first connection. Later ones are tried for ever. */
  timeoutMs?: number;
  /** The wait for one attempt. */
  attemptMs?: number;
  /** How often an idle tunnel is pinged, and how long the answer may take. */
  heartbeatIntervalMs?: number;
  heartbeatToleranceMs?: number;
}

export function parseRelayUrls(text: string): URL[] {
  return text.split(",").map((item) => {
    const full = item.trim().replace(/^ws/i, "http");
    if (/^https?:\/\/./i.test(full) && URL.canParse(full)) return new URL(full);
    throw invalidTunnel("the relay's URL must start with http:// or https://");
  });
}

async function readJson(response: IncomingMessage): Promise<unknown> {
  let text = "";
  try {
    for await (const chunk of response.setEncoding("utf8")) {
      text += chunk;
      if (text.length > agentLimits.refusalBytes) return undefined;
    }
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Opens WebSockets to a relay or the edge, with the token, TLS and proxy that the settings ask for. */
export class Connector {
  settings: ConnectSettings;
  /** The token with which a relay last took one of its tunnels. */
  provenToken: string | undefined;
  #relays: { url: URL; proxy: URL | undefined }[];
  #tls: ConnectionOptions;
  /** By default, a Cloudflare zone challenges a client with no User-Agent. */
  #headers: Record<string, string> = { [extensionHeader]: "1", "user-agent": `culvert/${version}` };

  /** Throws if the settings cannot work. */
  constructor(settings: ConnectSettings) {
    this.settings = settings;
    this.#relays = parseRelayUrls(settings.url).map((url) => ({
      url,
      proxy: proxyFor(url, settings.proxyUrl),
    }));
    this.#tls = clientTlsOptions(settings.tls);
    const token = settings.token?.trim();
    if (/[^\x21-\x7e]/.test(`${token ?? ""}${settings.tenantId ?? ""}`)) {
      throw invalidTunnel("the token or tenant id holds a space or a character that is not ASCII");
    }
    if (token) this.#headers.authorization = `Bearer ${token}`;
    if (settings.tenantId) this.#headers["x-piko-tenant-id"] = settings.tenantId;
  }

  /** Later connections are opened as `other` would open them. */
  become(other: Connector): void {
    this.settings = other.settings;
    this.#relays = other.#relays;
    this.#tls = other.#tls;
    this.#headers = other.#headers;
  }

  get relayCount(): number {
    return this.#relays.length;
  }

  /** The relay whose turn it is, for messages. */
  where(turn: number): string {
    const { url, proxy } = this.#relay(turn);
    return proxy ? `${url.origin} (through the proxy ${proxy.host})` : url.origin;
  }

  /** Equal for two connectors whose connections could stand in for each other. It holds secrets. */
  identity(turn: number): string {
    const { heartbeatIntervalMs, heartbeatToleranceMs } = this.settings;
    return JSON.stringify([
      this.#relay(turn),
      this.#headers,
      this.#tls,
      heartbeatIntervalMs,
      heartbeatToleranceMs,
    ]);
  }

  /**
   * Connects to the relay whose turn it is. `attach` runs as the socket opens, before any message can be
   * missed; `extended` says whether the server is Culvert's. `signal` ends the attempt, not the socket.
   */
  async open<Result>(
    turn: number,
    path: string,
    signal: AbortSignal,
    attach: (webSocket: WebSocket, socket: Socket, extended: boolean, headers: IncomingHttpHeaders) => Result,
    moreHeaders?: Record<string, string>,
  ): Promise<Result> {
    const { url, proxy } = this.#relay(turn);
    const where = this.where(turn);
    const target = new URL(url);
    target.pathname = url.pathname.replace(/\/$/, "") + path;
    const attempt = new AbortController();
    const agent = proxy && (await proxyAgent(proxy, attempt.signal));
    return new Promise((resolve, reject) => {
      const socket = new WebSocket(target, {
        ...(this.#tls as object),
        ...dialOptions,
        ...webSocketOptions,
        agent,
        headers: { ...this.#headers, ...moreHeaders },
      });
      const fail = (error: CulvertError): void => {
        signal.removeEventListener("abort", onAbort);
        reject(error);
        socket.terminate();
        attempt.abort();
      };
      const lost = (reason: string): void =>
        fail(new CulvertError(agentErrors.RELAY_LOST, `${where}: ${reason}`));
      const onAbort = (): void => lost("no answer in time");
      const onError = (error: Error): void => lost(describeNetworkError(error));
      socket.on("error", onError);
      socket.once("unexpected-response", async (_, response) => {
        fail(refusalError(response.statusCode ?? 502, await readJson(response), where));
      });
      socket.once("upgrade", ({ headers, socket: upgraded }) =>
        socket.once("open", () => {
          signal.removeEventListener("abort", onAbort);
          socket.off("error", onError).on("error", () => {});
          resolve(attach(socket, upgraded, headers[extensionHeader] !== undefined, headers));
        }),
      );
      if (signal.aborted) onAbort();
      else signal.addEventListener("abort", onAbort);
    });
  }

  #relay(turn: number): { url: URL; proxy?: URL } {
    return this.#relays[turn % this.#relays.length] as { url: URL; proxy?: URL };
  }
}
