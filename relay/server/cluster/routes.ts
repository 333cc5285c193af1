import type { ClusterView, RemoteHolding } from "../core/context.ts";
import type { Member, MemberEvents } from "./gossip/members.ts";
import { endpointOf, nodeKeys, parseHolding } from "./keys.ts";

const none: readonly RemoteHolding[] = [];

/** Turns what gossip knows of each relay into who holds each endpoint. */
export class Routes implements ClusterView, MemberEvents {
  /** Lists are replaced, never changed, so a caller may keep one across a wait. */
  readonly #byEndpoint = new Map<string, readonly RemoteHolding[]>();
  /** Of each active member. */
  readonly #upstreams = new Map<Member, number>();
  readonly #changeListeners: ((endpoint: string) => void)[] = [];
  readonly #downListeners: ((nodeId: string) => void)[] = [];

  holders(endpoint: string): readonly RemoteHolding[] {
    return this.#byEndpoint.get(endpoint) ?? none;
  }

  endpoints(): Iterable<string> {
    return this.#byEndpoint.keys();
  }

  loads(): number[] {
    const ready = [...this.#upstreams].filter(
      ([{ replica }]) => replica.values.get(nodeKeys.state) === "ready",
    );
    return ready.map(([, count]) => count);
  }

  onChange(listener: (endpoint: string) => void): void {
    this.#changeListeners.push(listener);
  }

  onDown(listener: (nodeId: string) => void): void {
    this.#downListeners.push(listener);
  }

  status(member: Member): void {
    if (member.status === "active") this.#upstreams.set(member, 0);
    else this.#upstreams.delete(member);
    this.#indexAll(member);
    if (member.status === "unreachable") for (const listener of this.#downListeners) listener(member.id);
  }

  change(member: Member, key: string): void {
    if (key === nodeKeys.proxyUrl) this.#indexAll(member);
    else this.#index(member, key);
  }

  #indexAll(member: Member): void {
    for (const key of member.replica.values.keys()) this.#index(member, key);
  }

  #index(member: Member, key: string): void {
    const endpoint = endpointOf(key);
    if (endpoint === undefined) return;
    const { values } = member.replica;
    const proxyUrl = values.get(nodeKeys.proxyUrl);
    const total = this.#upstreams.get(member);
    const holding = total === undefined ? undefined : parseHolding(values.get(key));
    const old = this.holders(endpoint).find(({ nodeId }) => nodeId === member.id);
    const next = holding && proxyUrl ? { ...holding, nodeId: member.id, proxyUrl } : undefined;
    if (!old && !next) return;
    const holders = this.holders(endpoint).filter((holder) => holder !== old);
    if (next) holders.push(next);
    if (holders.length > 0) this.#byEndpoint.set(endpoint, holders);
    else this.#byEndpoint.delete(endpoint);
    if (total !== undefined) this.#upstreams.set(member, total + (next?.count ?? 0) - (old?.count ?? 0));
    for (const listener of this.#changeListeners) listener(endpoint);
  }
}
