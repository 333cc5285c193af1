import { newId } from "../../shared/id.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import type { FromCoordinator, RelayIdentity } from "../../shared/link/messages.ts";

/** One WebSocket from a relay. It is remembered for a while after it closes. */
export interface Link extends RelayIdentity {
  id: string;
  openedAtMs: number;
  closedAtMs?: number;
  draining?: boolean;
}

/** `quiet` has missed pings; `closed` may be about to link again; `gone` is to be dropped. */
export type LinkState = "up" | "quiet" | "closed" | "gone";

/** The relays' links to one coordinator, and how alive each is. */
export class Links {
  readonly #state: DurableObjectState;
  readonly #links = new Map<string, Link>();

  constructor(state: DurableObjectState) {
    this.#state = state;
    for (const row of state.storage.sql.exec<{ link: string }>("SELECT link FROM links").toArray()) {
      const link = JSON.parse(row.link) as Link;
      this.#links.set(link.id, link);
      // A restart or a deployment ends every socket without a close event.
      if (!this.#socketOf(link)) this.close(link);
    }
  }

  all(): Link[] {
    return [...this.#links.values()];
  }

  get(id: string | undefined): Link | undefined {
    return id === undefined ? undefined : this.#links.get(id);
  }

  of(socket: WebSocket): Link | undefined {
    return this.get(this.#state.getTags(socket)[0]);
  }

  open(socket: WebSocket, identity: RelayIdentity): void {
    const link = { ...identity, id: newId(), openedAtMs: Date.now() };
    this.#state.acceptWebSocket(socket, [link.id]);
    this.save(link);
  }

  save(link: Link): void {
    this.#links.set(link.id, link);
    this.#state.storage.sql.exec("INSERT OR REPLACE INTO links VALUES (?, ?)", link.id, JSON.stringify(link));
  }

  close(link: Link): void {
    if (link.closedAtMs !== undefined) return;
    link.closedAtMs = Date.now();
    this.save(link);
    this.#socketOf(link)?.close(1000);
  }

  forget(link: Link): void {
    this.close(link);
    this.#links.delete(link.id);
    this.#state.storage.sql.exec("DELETE FROM links WHERE id = ?", link.id);
  }

  /** False if the link is closed. */
  send(link: Link, message: FromCoordinator): boolean {
    const socket = link.closedAtMs === undefined ? this.#socketOf(link) : undefined;
    if (socket?.readyState !== WebSocket.OPEN) return false;
    socket.send(JSON.stringify(message));
    return true;
  }

  heardAtMs(link: Link): number {
    const socket = this.#socketOf(link);
    const pinged = socket && this.#state.getWebSocketAutoResponseTimestamp(socket);
    return link.closedAtMs ?? pinged?.getTime() ?? link.openedAtMs;
  }

  stateOf(link: Link): LinkState {
    const silenceMs = Date.now() - this.heardAtMs(link);
    if (link.closedAtMs !== undefined) return silenceMs > edgeLimits.relinkGraceMs ? "gone" : "closed";
    if (silenceMs > edgeLimits.relaySilentMs) return "gone";
    return silenceMs > edgeLimits.relayQuietMs ? "quiet" : "up";
  }

  #socketOf(link: Link): WebSocket | undefined {
    return this.#state.getWebSockets(link.id)[0];
  }
}
