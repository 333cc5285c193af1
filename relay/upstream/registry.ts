import { EventEmitter } from "node:events";
import { protocolsAgree } from "../../shared/endpoint.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { relayErrors } from "../../shared/errors/relay.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { tunnelErrors } from "../../shared/errors/tunnel.ts";
import type { Holding, RelayContext, UpstreamEvents, Upstreams } from "../context.ts";
import type { LocalUpstream } from "./upstream.ts";

interface Member {
  readonly upstream: LocalUpstream;
  /** `withdrawn`: it finishes its streams and will never take another. */
  phase: "admitting" | "added" | "withdrawn" | "gone";
  inRotation: boolean;
  /** Whether every step has passed, and the edge has taken it. */
  admitted: boolean;
  undo: ((refused: boolean) => void)[] | undefined;
}

/** The upstreams of one endpoint that may still take requests. */
export interface Group {
  members: LocalUpstream[];
  rotation: LocalUpstream[];
  /** Counts requests, so that upstreams take turns. */
  turn: number;
}

type Host = Pick<RelayContext, "admission" | "edge" | "state" | "log">;

function holdingOf({ rotation }: Group): Holding | undefined {
  const { record } = rotation.find((each) => each.record.protocol !== "any") ?? rotation[0] ?? {};
  const timeoutMs = rotation.reduce((longest, each) => Math.max(longest, each.timeoutMs), 0);
  return (
    record && { count: rotation.length, protocol: record.protocol, policyId: record.policyId, timeoutMs }
  );
}

/** The upstreams connected to this relay. An endpoint with none in rotation has no holding. */
export class UpstreamRegistry implements Upstreams {
  size = 0;
  private readonly host: Host;
  private readonly maxSize: number;
  private readonly members = new Map<string, Member>();
  private readonly groups = new Map<string, Group>();
  private readonly events = new EventEmitter().setMaxListeners(0);

  constructor(host: Host, maxSize: number) {
    this.host = host;
    this.maxSize = maxSize;
  }

  get endpointCount(): number {
    return this.groups.size;
  }

  *all(): Iterable<LocalUpstream> {
    for (const { upstream, phase } of this.members.values()) if (phase !== "admitting") yield upstream;
  }

  get(id: string): LocalUpstream | undefined {
    const member = this.members.get(id);
    return member?.phase === "admitting" ? undefined : member?.upstream;
  }

  group(endpoint: string): Group | undefined {
    return this.groups.get(endpoint);
  }

  holding(endpoint: string): Holding | undefined {
    const group = this.groups.get(endpoint);
    return group && holdingOf(group);
  }

  *holdings(): Iterable<[string, Holding]> {
    for (const [endpoint, group] of this.groups) {
      const holding = holdingOf(group);
      if (holding) yield [endpoint, holding];
    }
  }

  inRotation(upstream: LocalUpstream): boolean {
    const member = this.members.get(upstream.record.id);
    return member?.phase === "added" && member.inRotation;
  }

  setInRotation(upstream: LocalUpstream, inRotation: boolean): void {
    const member = this.members.get(upstream.record.id);
    if (!member || member.inRotation === inRotation) return;
    member.inRotation = inRotation;
    const group = member.phase === "added" && this.groups.get(upstream.record.endpoint);
    if (!group) return;
    group.rotation = inRotation
      ? [...group.rotation, upstream]
      : group.rotation.filter((u) => u !== upstream);
    this.events.emit("rotation", upstream);
  }

  /** Takes it out of rotation for good, so that its successor may ask for another policy. */
  withdraw(upstream: LocalUpstream): void {
    this.setInRotation(upstream, false);
    const member = this.members.get(upstream.record.id);
    if (member?.phase !== "added") return;
    member.phase = "withdrawn";
    this.leaveGroup(upstream);
  }

  async admit(upstream: LocalUpstream, inRotation = true): Promise<void> {
    if (this.members.size >= this.maxSize) throw new CulvertError(relayErrors.TOO_MANY_TUNNELS);
    const member: Member = { upstream, phase: "admitting", inRotation, admitted: false, undo: undefined };
    this.members.set(upstream.record.id, member);
    const stillWanted = (): void => {
      if (member.phase === "gone") throw new CulvertError(tunnelErrors.TUNNEL_LOST);
    };
    try {
      for (const step of this.host.admission) {
        const undo = await step(upstream);
        if (undo) member.undo = [undo, ...(member.undo ?? [])];
        stillWanted();
      }
      this.add(member);
      await this.host.edge?.announce(upstream);
      stillWanted();
      member.admitted = true;
    } catch (cause) {
      this.remove(upstream);
      // A step may have finished after the upstream was removed.
      this.undo(member);
      if (cause instanceof CulvertError) throw cause;
      this.host.log.error({ err: cause }, "admission failed");
      throw new CulvertError(routingErrors.INTERNAL, undefined, { cause });
    }
  }

  remove(upstream: LocalUpstream): void {
    const member = this.members.get(upstream.record.id);
    if (!member) return;
    const { phase } = member;
    member.phase = "gone";
    this.members.delete(upstream.record.id);
    if (phase === "added") this.leaveGroup(upstream);
    if (phase !== "admitting") {
      this.size--;
      this.events.emit("remove", upstream);
    }
    this.undo(member);
  }

  on<E extends keyof UpstreamEvents>(event: E, listener: (...args: UpstreamEvents[E]) => void): void {
    this.events.on(event, listener as (...args: unknown[]) => void);
  }

  /** Checks and adds in one tick, so that two upstreams that conflict cannot both pass. */
  private add(member: Member): void {
    if (this.host.state === "draining") throw new CulvertError(relayErrors.RELAY_DRAINING);
    const { upstream } = member;
    const { endpoint, protocol, policyId } = upstream.record;
    const group = this.groups.get(endpoint) ?? { members: [], rotation: [], turn: 0 };
    for (const { record } of group.members) {
      if (!protocolsAgree(record.protocol, protocol)) {
        const detail = `${endpoint} is served as ${record.protocol}, not ${protocol}`;
        throw new CulvertError(routingErrors.POLICY_CONFLICT, detail);
      }
      if (record.policyId !== policyId) {
        throw new CulvertError(routingErrors.POLICY_CONFLICT, `${endpoint} is served with other modules`);
      }
    }
    // Arrays made by `concat` have no spare room, and most hold one upstream.
    group.members = group.members.concat(upstream);
    if (member.inRotation) group.rotation = group.rotation.concat(upstream);
    this.groups.set(endpoint, group);
    member.phase = "added";
    this.size++;
    this.events.emit("add", upstream);
  }

  private leaveGroup(upstream: LocalUpstream): void {
    const { endpoint } = upstream.record;
    const group = this.groups.get(endpoint);
    if (!group) return;
    group.members = group.members.filter((each) => each !== upstream);
    group.rotation = group.rotation.filter((each) => each !== upstream);
    if (group.members.length === 0) this.groups.delete(endpoint);
  }

  private undo(member: Member): void {
    for (const undo of member.undo?.splice(0) ?? []) undo(!member.admitted);
  }
}
