import { BoundedMap } from "../../../shared/cache/bounded-map.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { tunnelLimits } from "../../../shared/limits/tunnel.ts";
import { type Beating, startBeating } from "../../tunnel/heartbeat.ts";
import { clusterSecrets } from "../config/schema.ts";
import type { Holding, RemoteHolding } from "../core/context.ts";
import type { LocalUpstream } from "../core/upstream.ts";
import { clientTlsOptions } from "../listen/tls.ts";
import { grantedTimeoutMs } from "../upstream/timeout.ts";
import type { TunnelHost } from "../upstream/tunnel-upstream.ts";
import { type Call, mayForward } from "./call.ts";
import { LocalTarget } from "./local-target.ts";
import { type PeerOptions, PeerTarget } from "./peer-target.ts";
import type { Target } from "./target.ts";
import { WaitingRoom } from "./waiting-room.ts";

const none: readonly never[] = [];
const rememberedTurns = 10_000;
const rememberedPeers = 1000;
/** Node's timers fire at once when given more than this. */
const longestTimerMs = 2 ** 31 - 1;

/** Chooses among an endpoint's upstreams, here and on other relays. */
export class Router implements Beating {
  readonly waitingRoom: WaitingRoom;
  readonly peers = new Map<string, PeerTarget>();
  localRequests = 0;
  readonly #relay: TunnelHost;
  readonly #peerOptions: PeerOptions;
  readonly #locals = new Map<LocalUpstream, LocalTarget>();
  readonly #turns = new BoundedMap<string, number>(rememberedTurns);

  constructor(relay: TunnelHost) {
    const { config, upstreams } = relay;
    this.#relay = relay;
    this.waitingRoom = new WaitingRoom(config.proxy.retry_wait);
    this.#peerOptions = {
      secret: clusterSecrets(config)[0],
      tls: clientTlsOptions("proxy", config.proxy.tls, relay.log),
      log: relay.log.child({ subsystem: "proxy" }),
    };
    const changed = (upstream: LocalUpstream): void => {
      const target = upstreams.inRotation(upstream) ? undefined : this.#locals.get(upstream);
      if (target) this.#locals.delete(upstream);
      target?.leaveRotation();
      if (upstreams.standing(upstream) === "silent") target?.abandon();
      this.#endpointChanged(upstream.record.endpoint);
    };
    upstreams.on("add", ({ record }) => this.waitingRoom.wake(record.endpoint));
    upstreams.on("rotation", changed);
    upstreams.on("remove", changed);
    startBeating(this, tunnelLimits.probeIntervalMs);
  }

  beat(): void {
    for (const target of this.#locals.values()) if (target.awaited) target.upstream.probe();
  }

  /** Call once the cluster has started. */
  watchCluster(): void {
    this.#relay.cluster?.onChange((endpoint) => {
      this.#relay.upstreams.rotate(endpoint);
      this.#endpointChanged(endpoint);
    });
    this.#relay.cluster?.onDown((nodeId) => this.peers.get(nodeId)?.abandon());
  }

  /**
   * Each upstream gets an equal share, wherever it is. A request from the edge, which has weighed the
   * relays already, stays here if it can.
   */
  pick(call: Call, tried: readonly Target[] | undefined): Target | undefined {
    const group = this.#relay.upstreams.group(call.endpoint);
    let here = group?.rotation[0]?.record.policyId === call.policyId ? group.rotation : none;
    if (tried) here = here.filter((upstream) => !tried.includes(this.#locals.get(upstream) as Target));
    const mayLeave = call.from === "client" || (call.from === "edge" && here.length === 0);
    const holders = mayLeave ? this.#holders(call.endpoint) : none;
    const peer = holders.length > 0 ? this.#pickPeer(call, holders, here.length, tried) : undefined;
    if (peer) {
      peer.requests++;
      return peer;
    }
    if (!group || here.length === 0) return undefined;
    group.turn = (group.turn + 1) % 2 ** 30;
    this.localRequests++;
    const upstream = here[group.turn % here.length] as LocalUpstream;
    upstream.probe();
    return this.#local(upstream);
  }

  /** The wait for a target's answer; 0 for ever. The relay that holds the tunnel is the first to give up. */
  timeoutMs({ endpoint }: Call, target: Target): number {
    let waitMs: number;
    if (target instanceof LocalTarget) waitMs = target.upstream.timeoutMs;
    else {
      const holder = this.#holders(endpoint).find(({ nodeId }) => nodeId === (target as PeerTarget).nodeId);
      waitMs = (holder?.timeoutMs ?? grantedTimeoutMs(this.#relay.config)) + relayLimits.timeoutMarginMs;
    }
    return waitMs > longestTimerMs ? 0 : waitMs;
  }

  /** Why the endpoint's upstreams may not have this call, if it has any. */
  objection(call: Call): CulvertError | undefined {
    const own = this.#relay.upstreams.holding(call.endpoint);
    const holdings: Holding[] = mayForward(call) ? this.#holders(call.endpoint).filter(serves) : [];
    if (own) holdings.push(own);
    // With an edge, an HTTP endpoint's modules read its requests, and raw bytes would pass them by.
    if (call.raw && this.#relay.config.edge.url && holdings.some(({ protocol }) => protocol === "http")) {
      return new CulvertError(routingErrors.WRONG_PROTOCOL, `${call.endpoint} is an HTTP endpoint`);
    }
    const stale = holdings.length > 0 && holdings.every(({ policyId }) => policyId !== call.policyId);
    return stale ? new CulvertError(routingErrors.STALE_ROUTE) : undefined;
  }

  #holders(endpoint: string): readonly RemoteHolding[] {
    return this.#relay.cluster?.holders(endpoint) ?? none;
  }

  /** Undefined when it is the turn of one of the `localCount` upstreams here. */
  #pickPeer(
    call: Call,
    holders: readonly RemoteHolding[],
    localCount: number,
    tried: readonly Target[] | undefined,
  ): PeerTarget | undefined {
    const nowMs = performance.now();
    const able = holders.filter(
      (h) => serves(h) && h.policyId === call.policyId && !tried?.includes(this.#peer(h)),
    );
    const sound = able.filter((holder) => this.#peer(holder).shunnedUntilMs < nowMs);
    const choices = sound.length + localCount > 0 ? sound : able;
    const total = choices.reduce((sum, { count }) => sum + count, localCount);
    if (choices.length === 0) return undefined;
    let place = this.#nextTurn(call.endpoint) % total;
    for (const holder of choices) {
      place -= holder.count;
      if (place < 0) return this.#peer(holder);
    }
    return undefined;
  }

  #nextTurn(endpoint: string): number {
    // A random start keeps the shares right for endpoints too quiet to be remembered.
    const turn = this.#turns.get(endpoint) ?? Math.floor(Math.random() * 2 ** 20);
    this.#turns.set(endpoint, (turn + 1) % 2 ** 30);
    return turn;
  }

  #local(upstream: LocalUpstream): LocalTarget {
    let target = this.#locals.get(upstream);
    if (!target) {
      target = new LocalTarget(upstream);
      this.#locals.set(upstream, target);
    }
    return target;
  }

  #peer({ nodeId, proxyUrl }: RemoteHolding): PeerTarget {
    let target = this.peers.get(nodeId);
    if (target?.url === proxyUrl) return target;
    if (this.peers.size >= rememberedPeers) {
      for (const [id, { pool }] of this.peers) if (pool.connections.size === 0) this.peers.delete(id);
    }
    target = new PeerTarget(nodeId, proxyUrl, this.#peerOptions);
    this.peers.set(nodeId, target);
    return target;
  }

  #endpointChanged(endpoint: string): void {
    const served = this.#relay.upstreams.holding(endpoint) || this.#holders(endpoint).some(serves);
    if (served) this.waitingRoom.wake(endpoint);
    else this.waitingRoom.noteLoss(endpoint);
  }
}

function serves({ count }: Holding): boolean {
  return count > 0;
}
