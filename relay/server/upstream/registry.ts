import { EventEmitter } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { protocolsAgree } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { tunnelErrors } from "../../../shared/errors/tunnel.ts";
import { tunnelLimits } from "../../../shared/limits/tunnel.ts";
import { gaveWay, type Standing } from "../../../shared/link/messages.ts";
import type { Policy } from "../../../shared/policy/policy.ts";
import type { Holding, RelayContext, UpstreamEvents, Upstreams } from "../core/context.ts";
import type { LocalUpstream } from "../core/upstream.ts";

interface Member {
  readonly upstream: LocalUpstream;
  /** `withdrawn`: it finishes its streams and will never take another. */
  phase: "admitting" | "added" | "withdrawn" | "gone";
  /** Its owner wants it in rotation. */
  willing: boolean;
  silent: boolean;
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

type Host = Pick<RelayContext, "admission" | "cluster" | "edge" | "state" | "log">;

/** The edge has the rivals on other relays pinged. The early try is for one that was just about to leave. */
const conflictPausesMs = [500, tunnelLimits.conflictWaitMs - 500];

function requirePresent({ phase }: Member): void {
  if (phase === "gone") throw new CulvertError(tunnelErrors.TUNNEL_LOST);
}

/** Why the two cannot serve one endpoint, if they cannot. */
function conflict({ record }: LocalUpstream, { record: newcomer }: LocalUpstream): CulvertError | undefined {
  const { endpoint, protocol, policyId } = newcomer;
  if (!protocolsAgree(record.protocol, protocol)) {
    const detail = `${endpoint} is served as ${record.protocol}, not ${protocol}`;
    return new CulvertError(routingErrors.POLICY_CONFLICT, detail);
  }
  if (record.policyId === policyId) return undefined;
  return new CulvertError(routingErrors.POLICY_CONFLICT, `${endpoint} is served with other modules`);
}

/** The upstreams connected to this relay. An endpoint with none in rotation has no holding. */
export class UpstreamRegistry implements Upstreams {
  size = 0;
  readonly #host: Host;
  readonly #maxSize: number;
  readonly #members = new Map<string, Member>();
  readonly #groups = new Map<string, Group>();
  readonly #events = new EventEmitter().setMaxListeners(0);

  constructor(host: Host, maxSize: number) {
    this.#host = host;
    this.#maxSize = maxSize;
  }

  get endpointCount(): number {
    return this.#groups.size;
  }

  *all(): Iterable<LocalUpstream> {
    for (const { upstream, phase } of this.#members.values()) if (phase !== "admitting") yield upstream;
  }

  get(id: string): LocalUpstream | undefined {
    const member = this.#members.get(id);
    return member?.phase === "admitting" ? undefined : member?.upstream;
  }

  group(endpoint: string): Group | undefined {
    return this.#groups.get(endpoint);
  }

  holding(endpoint: string): Holding | undefined {
    const group = this.#groups.get(endpoint);
    return group && this.#holdingOf(group);
  }

  policyOf(endpoint: string, policyId: string): Policy | undefined {
    return this.#groups.get(endpoint)?.members.find(({ record }) => record.policyId === policyId)?.policy;
  }

  *holdings(): Iterable<[string, Holding]> {
    for (const [endpoint, group] of this.#groups) {
      const holding = this.#holdingOf(group);
      if (holding) yield [endpoint, holding];
    }
  }

  inRotation(upstream: LocalUpstream): boolean {
    const member = this.#members.get(upstream.record.id);
    return member?.phase === "added" && member.inRotation;
  }

  standing(upstream: LocalUpstream): Standing | undefined {
    const member = this.#members.get(upstream.record.id);
    if (member?.phase === "withdrawn") return "leaving";
    return member?.silent ? "silent" : undefined;
  }

  setInRotation(upstream: LocalUpstream, inRotation: boolean): void {
    const member = this.#members.get(upstream.record.id);
    if (!member || member.willing === inRotation) return;
    member.willing = inRotation;
    this.rotate(upstream.record.endpoint);
  }

  setSilent(upstream: LocalUpstream, silent: boolean): void {
    const member = this.#members.get(upstream.record.id);
    if (!member || member.silent === silent) return;
    member.silent = silent;
    if (member.phase !== "added") return;
    const { endpoint, clientIp } = upstream.record;
    const fields = { subsystem: "upstream", "endpoint-id": endpoint, "client-ip": clientIp };
    this.#host.log.info(fields, silent ? "upstream silent" : "upstream answers again");
    this.rotate(endpoint, upstream);
  }

  /** Settles which upstreams of an endpoint take requests. `changed` is reported even if it stays as it was. */
  rotate(endpoint: string, changed?: LocalUpstream): void {
    const group = this.#groups.get(endpoint);
    if (!group) return;
    const members = group.members.flatMap(({ record }) => this.#members.get(record.id) ?? []);
    const answeredHere = members.some(({ willing, silent }) => willing && !silent);
    const belongs = ({ willing, silent, upstream }: Member): boolean =>
      willing && !(silent && (answeredHere || this.#answeredElsewhere(upstream)));
    const moved = members.filter((member) => member.inRotation !== belongs(member));
    for (const member of moved) member.inRotation = !member.inRotation;
    if (moved.length > 0) group.rotation = members.filter((m) => m.inRotation).map((m) => m.upstream);
    for (const { upstream } of moved) if (upstream !== changed) this.#events.emit("rotation", upstream);
    if (changed) this.#events.emit("rotation", changed);
  }

  /** Takes it out of rotation for good, so that its successor may ask for another policy. */
  withdraw(upstream: LocalUpstream): void {
    const member = this.#members.get(upstream.record.id);
    if (member) member.willing = false;
    if (member?.phase !== "added") return;
    member.phase = "withdrawn";
    this.#leaveGroup(upstream);
    this.#events.emit("rotation", upstream);
  }

  async admit(upstream: LocalUpstream, inRotation = true): Promise<void> {
    if (this.#members.size >= this.#maxSize) throw new CulvertError(relayErrors.TOO_MANY_TUNNELS);
    const member: Member = {
      upstream,
      phase: "admitting",
      willing: inRotation,
      silent: false,
      inRotation: false,
      admitted: false,
      undo: undefined,
    };
    this.#members.set(upstream.record.id, member);
    try {
      for (const step of this.#host.admission) {
        const undo = await step(upstream);
        if (undo) member.undo = [undo, ...(member.undo ?? [])];
        requirePresent(member);
      }
      await this.#claim(member);
      member.admitted = true;
    } catch (cause) {
      this.remove(upstream);
      // A step may have finished after the upstream was removed.
      this.#undo(member);
      if (cause instanceof CulvertError) throw cause;
      this.#host.log.error({ err: cause }, "admission failed");
      throw new CulvertError(routingErrors.INTERNAL, undefined, { cause });
    }
  }

  remove(upstream: LocalUpstream): void {
    const member = this.#members.get(upstream.record.id);
    if (!member) return;
    this.#members.delete(upstream.record.id);
    this.#takeOut(member, "gone");
    this.#undo(member);
  }

  on<E extends keyof UpstreamEvents>(event: E, listener: (...args: UpstreamEvents[E]) => void): void {
    this.#events.on(event, listener as (...args: unknown[]) => void);
  }

  #holdingOf({ rotation }: Group): Holding | undefined {
    const named = rotation.find((each) => each.record.protocol !== "any") ?? rotation[0];
    if (!named) return undefined;
    const { protocol, policyId } = named.record;
    const timeoutMs = rotation.reduce((longest, each) => Math.max(longest, each.timeoutMs), 0);
    // Silent upstreams are never in rotation beside one that answers.
    const silent = this.standing(named) === "silent" || undefined;
    return { count: rotation.length, protocol, policyId, timeoutMs, silent };
  }

  /** Whether another relay has an upstream that answers, and could serve in this one's place. */
  #answeredElsewhere({ record }: LocalUpstream): boolean {
    const holders = this.#host.cluster?.holders(record.endpoint) ?? [];
    return holders.some(({ silent, policyId }) => !silent && policyId === record.policyId);
  }

  #rivalsOf(upstream: LocalUpstream): LocalUpstream[] {
    return this.#groups.get(upstream.record.endpoint)?.members.filter((m) => conflict(m, upstream)) ?? [];
  }

  /** Adds it here and at the edge, once upstreams with another policy have had the time to prove silent. */
  async #claim(member: Member): Promise<void> {
    const { upstream } = member;
    const verdicts = this.#rivalsOf(upstream).map((rival) => new Promise<void>((done) => rival.probe(done)));
    if (verdicts.length > 0) await Promise.race([Promise.all(verdicts), sleep(tunnelLimits.conflictWaitMs)]);
    for (let tries = 0; ; tries++) {
      requirePresent(member);
      this.#add(member);
      try {
        await this.#host.edge?.announce(upstream);
        this.#checkAgainstGossip(upstream);
        return requirePresent(member);
      } catch (error) {
        const pauseMs = conflictPausesMs[tries];
        const contested = (error as CulvertError).code === routingErrors.POLICY_CONFLICT.code;
        if (!contested || !pauseMs || member.phase !== "added") throw error;
        this.#takeOut(member, "admitting");
        await sleep(pauseMs);
      }
    }
  }

  /** While no coordinator can refuse a second policy for a name, what other relays gossip must do. */
  #checkAgainstGossip({ record: { endpoint, protocol, policyId } }: LocalUpstream): void {
    if (this.#host.edge?.answering !== false) return;
    const rival = this.#host.cluster
      ?.holders(endpoint)
      .find(
        (held) =>
          held.count > 0 &&
          !held.silent &&
          !(held.policyId === policyId && protocolsAgree(held.protocol, protocol)),
      );
    if (rival)
      throw new CulvertError(
        routingErrors.POLICY_CONFLICT,
        `${endpoint} is served otherwise on ${rival.nodeId}`,
      );
  }

  /** Checks and adds in one tick, so that two upstreams that conflict cannot both pass. */
  #add(member: Member): void {
    if (this.#host.state === "draining") throw new CulvertError(relayErrors.RELAY_DRAINING);
    const { upstream } = member;
    const { endpoint } = upstream.record;
    const rivals = this.#rivalsOf(upstream);
    const live = rivals.find((rival) => this.standing(rival) !== "silent" || this.#answeredElsewhere(rival));
    if (live) throw conflict(live, upstream);
    for (const rival of rivals) {
      rival.close(new CulvertError(routingErrors.POLICY_CONFLICT, gaveWay));
      this.remove(rival);
    }
    const group = this.#groups.get(endpoint) ?? { members: [], rotation: [], turn: 0 };
    member.inRotation = member.willing;
    // Arrays made by `concat` have no spare room, and most hold one upstream.
    group.members = group.members.concat(upstream);
    if (member.inRotation) group.rotation = group.rotation.concat(upstream);
    this.#groups.set(endpoint, group);
    member.phase = "added";
    this.size++;
    this.rotate(endpoint);
    this.#events.emit("add", upstream);
  }

  #takeOut(member: Member, next: "admitting" | "gone"): void {
    const { phase, upstream } = member;
    member.phase = next;
    if (phase === "added") this.#leaveGroup(upstream);
    if (phase === "admitting") return;
    this.size--;
    this.#events.emit("remove", upstream);
  }

  #leaveGroup(upstream: LocalUpstream): void {
    const { endpoint } = upstream.record;
    const group = this.#groups.get(endpoint);
    if (!group) return;
    group.members = group.members.filter((each) => each !== upstream);
    group.rotation = group.rotation.filter((each) => each !== upstream);
    if (group.members.length === 0) this.#groups.delete(endpoint);
    else this.rotate(endpoint);
  }

  #undo(member: Member): void {
    for (const undo of member.undo?.splice(0) ?? []) undo(!member.admitted);
  }
}
