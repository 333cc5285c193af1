import { DurableObject } from "cloudflare:workers";
import { edgeErrors } from "../../shared/errors/edge.ts";
import { CulvertError, type ErrorBody } from "../../shared/errors/error.ts";
import { newId } from "../../shared/id.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import { linkPing, linkPong, type ToCoordinator } from "../../shared/link/messages.ts";
import type { SessionCommand } from "../../shared/tunnel-control.ts";
import type { Env } from "../platform/env.ts";
import { migrate } from "../platform/migrate.ts";
import {
  Directory,
  type ListedRelay,
  type ListedTunnel,
  type RouteAnswer,
  sealPolicies,
} from "./directory.ts";
import { Links } from "./links.ts";
import { type TunnelQuery, TunnelTable } from "./tunnel-table.ts";

const migrations: readonly string[] = [
  `CREATE TABLE links (id TEXT PRIMARY KEY, link TEXT NOT NULL) WITHOUT ROWID;
   CREATE TABLE tunnels (
     id TEXT PRIMARY KEY, link_id TEXT NOT NULL, endpoint TEXT NOT NULL, protocol TEXT NOT NULL,
     policy_id TEXT NOT NULL, policy TEXT, in_rotation INTEGER NOT NULL, record TEXT NOT NULL
   );
   CREATE INDEX tunnels_by_endpoint ON tunnels (endpoint, link_id, protocol, policy_id, in_rotation);
   CREATE INDEX tunnels_by_link ON tunnels (link_id);`,
  "ALTER TABLE tunnels ADD COLUMN standing TEXT;",
];

/** One shard of the endpoints: it holds the relays' links, and answers the worker from what they report. */
export class Coordinator extends DurableObject<Env> {
  readonly #links: Links;
  readonly #directory: Directory;
  /** The API's commands to agents, each waiting for the answer that its relay passes back. */
  readonly #commands = new Map<string, (error: ErrorBody | undefined) => void>();

  constructor(state: DurableObjectState, env: Env) {
    super(state, env);
    migrate(state.storage, migrations);
    state.setWebSocketAutoResponse(new WebSocketRequestResponsePair(linkPing, linkPong));
    this.#links = new Links(state);
    this.#directory = new Directory(env, this.#links, new TunnelTable(state.storage.sql));
  }

  /** A relay's WebSocket, whose signature the worker has checked. */
  override async fetch(request: Request): Promise<Response> {
    const {
      nodeId = "",
      url = "",
      upstreamUrl = "",
      version = "",
    } = Object.fromEntries(new URL(request.url).searchParams);
    const { 0: client, 1: server } = new WebSocketPair();
    this.#links.open(server, { nodeId, url, upstreamUrl, version });
    await this.ctx.storage.setAlarm(Date.now() + edgeLimits.relinkGraceMs);
    return new Response(null, { status: 101, webSocket: client });
  }

  override async webSocketMessage(socket: WebSocket, text: string | ArrayBuffer): Promise<void> {
    const link = this.#links.of(socket);
    if (!link || typeof text !== "string") return;
    const message = JSON.parse(text) as ToCoordinator;
    if (message.type === "result") this.#commands.get(message.id)?.(message.error);
    if (message.type !== "update") return;
    const sealed = await sealPolicies(this.env, message);
    if (link.closedAtMs !== undefined) return;
    this.#links.send(link, { type: "ack", refused: this.#directory.apply(link, message, sealed) });
  }

  override async webSocketClose(socket: WebSocket): Promise<void> {
    const link = this.#links.of(socket);
    if (!link) return;
    this.#links.close(link);
    // A relay that has drained will not be back.
    if (link.draining) this.#directory.drop(link);
    await this.ctx.storage.setAlarm(Date.now() + edgeLimits.relinkGraceMs + 100);
  }

  override webSocketError(socket: WebSocket): Promise<void> {
    return this.webSocketClose(socket);
  }

  override async alarm(): Promise<void> {
    this.#directory.sweep();
    if (this.#links.all().length > 0) await this.ctx.storage.setAlarm(Date.now() + edgeLimits.relaySilentMs);
  }

  /** The policy is left out when the caller has it already. */
  route(endpoint: string, knownPolicyId?: string): Promise<RouteAnswer> {
    return this.#directory.route(endpoint, knownPolicyId);
  }

  tunnels(query: TunnelQuery): ListedTunnel[] {
    return this.#directory.tunnels(query);
  }

  relays(): ListedRelay[] {
    return this.#directory.relays();
  }

  /** Resolves to why the command was not carried out, if it was not. */
  async command(tunnelId: string, command: SessionCommand): Promise<ErrorBody | undefined> {
    const link = this.#directory.linkOf(tunnelId);
    const id = newId();
    if (!link || !this.#links.send(link, { type: "command", id, tunnelId, command })) {
      return new CulvertError(edgeErrors.TUNNEL_GONE).toJSON();
    }
    const unanswered = new CulvertError(edgeErrors.COMMAND_UNANSWERED).toJSON();
    const error = await new Promise<ErrorBody | undefined>((resolve) => {
      const timer = setTimeout(() => resolve(unanswered), edgeLimits.linkCallMs);
      this.#commands.set(id, (answer) => {
        clearTimeout(timer);
        resolve(answer);
      });
    });
    this.#commands.delete(id);
    return error;
  }

  announce(revision: number): void {
    for (const link of this.#links.all()) this.#links.send(link, { type: "changed", revision });
  }
}
