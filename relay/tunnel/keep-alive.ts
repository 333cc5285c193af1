import { tunnelLimits } from "../../shared/limits/tunnel.ts";
import { type Beating, startBeating, stopBeating } from "./heartbeat.ts";

export interface KeepAliveOptions {
  /** Silence, in either direction, before a ping. */
  intervalMs?: number;
  /** Further silence from the peer before the link counts as dead. */
  timeoutMs?: number;
  /** Keeps watch on an idle link too, as an agent does. A relay asks only when it has a reason: see `probe`. */
  vigilant?: boolean;
}

export interface WatchedLink {
  sendPing(id: number): void;
  bytesRead(): number;
  bytesWritten(): number;
  /** The peer is late with an answer, or has been heard again. The link stays up. */
  silenceChanged(silent: boolean): void;
  timedOut(silentMs: number): void;
}

/** Round trips older than this many pings are forgotten, in case the route has changed. */
const pingsPerEstimate = 16;
/** More than pings and pongs come to, so that they never keep each other going. */
const trafficBytes = 512;
/** For a ping that only shows the peer that we live. */
const untrackedId = 0;

interface Ping {
  id: number;
  sentAtMs: number;
  ageMs: number;
  /** All that was written before it. */
  bytesWritten: number;
  /** Whether it counts towards `pingsPerEstimate`. One sent under load would take our own queue for distance. */
  measures: boolean;
}

/**
 * Notices a silent peer within seconds and a dead link later, and measures a live one. A ping or its pong
 * may be far behind a transfer. So any byte from the peer proves life, an end that only receives pings too,
 * and a ping is given the time that the bytes ahead of it need.
 */
export class KeepAlive implements Beating {
  rttMs: number | undefined;
  readonly #link: WatchedLink;
  readonly #intervalMs: number;
  readonly #timeoutMs: number;
  readonly #vigilant: boolean;
  #silent = false;
  #unheardMs = 0;
  #unsentMs = 0;
  #bytesRead = 0;
  #pingId = 0;
  #pending: Ping | undefined;
  #probeWanted = false;
  #waiters: (() => void)[] | undefined;
  /** What was written before the last ping that has been answered, and when that ping was sent. */
  #confirmedBytes = 0;
  #confirmedAtMs = Math.floor(performance.now());
  /** What the link has lately been seen to deliver. */
  #bytesPerSecond = 0;
  #measurements = 0;
  #recentRttMs = Number.POSITIVE_INFINITY;

  constructor(link: WatchedLink, options: KeepAliveOptions = {}) {
    this.#link = link;
    this.#intervalMs = options.intervalMs ?? tunnelLimits.keepAliveIntervalMs;
    this.#timeoutMs = options.timeoutMs ?? tunnelLimits.keepAliveTimeoutMs;
    this.#vigilant = options.vigilant ?? false;
    const shortestMs = Math.min(this.#intervalMs, this.#timeoutMs);
    startBeating(this, Math.min(tunnelLimits.probeIntervalMs, Math.ceil(shortestMs / 4)));
  }

  stop(): void {
    stopBeating(this);
    this.#settle();
  }

  heard(): void {
    this.#unheardMs = 0;
    if (this.#silent) this.#setSilent(false);
    else if (this.#waiters) this.#settle();
  }

  sent(): void {
    this.#unsentMs = 0;
  }

  /** Measures the round trip, unless a measurement is under way. */
  measure(): void {
    if (!this.#pending) this.#ping(true);
  }

  /**
   * Says that something waits on the peer. Call it before writing, so that the ping goes first.
   * `settled` is called once the peer has been heard or judged silent, or the link has ended.
   */
  probe(settled?: () => void): void {
    if (settled && this.#silent) settled();
    else if (settled) this.#waiters = [...(this.#waiters ?? []), settled];
    if (!this.#pending && (settled || this.#unheardMs > 0)) this.#ping(false);
    else this.#probeWanted = true;
  }

  pong(id: number): void {
    const ping = this.#pending;
    if (id !== ping?.id) return;
    this.#pending = undefined;
    const nowMs = performance.now();
    const delivered = ((ping.bytesWritten - this.#confirmedBytes) * 1000) / (nowMs - this.#confirmedAtMs + 1);
    this.#bytesPerSecond = Math.floor(Math.max(delivered, this.#bytesPerSecond / 2));
    this.#confirmedBytes = ping.bytesWritten;
    this.#confirmedAtMs = Math.floor(ping.sentAtMs);
    const sampleMs = nowMs - ping.sentAtMs;
    this.#recentRttMs = Math.min(this.#recentRttMs, sampleMs);
    this.rttMs = Math.min(this.rttMs ?? sampleMs, sampleMs);
    if (!ping.measures || ++this.#measurements % pingsPerEstimate !== 0) return;
    this.rttMs = this.#recentRttMs;
    this.#recentRttMs = Number.POSITIVE_INFINITY;
  }

  beat(periodMs: number): void {
    const arrivedBytes = this.#link.bytesRead() - this.#bytesRead;
    this.#bytesRead += arrivedBytes;
    // Part of a message.
    if (arrivedBytes > 0 && this.#unheardMs > 0) this.heard();
    this.#unheardMs += periodMs;
    this.#unsentMs += periodMs;
    const pending = this.#pending;
    const probeWanted = this.#probeWanted;
    const unheardMs = this.#unheardMs;
    const unsentMs = this.#unsentMs;
    this.#probeWanted = false;
    if (unheardMs > this.#intervalMs + this.#timeoutMs) {
      this.#link.timedOut(unheardMs);
      return;
    }
    // The peer may be waiting for the answer to a ping that is still behind its data.
    const owesSign = unsentMs >= this.#intervalMs || (arrivedBytes > trafficBytes && unsentMs > periodMs);
    if (pending) {
      pending.ageMs += periodMs;
      if (!this.#silent && this.#overdue(pending)) this.#setSilent(true);
    } else if (unheardMs >= (this.#vigilant ? tunnelLimits.agentPingMs : this.#intervalMs)) {
      this.#ping(true);
    } else if (probeWanted || this.#link.bytesWritten() - this.#confirmedBytes > trafficBytes) {
      this.#ping(false);
    }
    if (owesSign && this.#unsentMs > 0) this.#link.sendPing(untrackedId);
  }

  #overdue({ ageMs, bytesWritten }: Ping): boolean {
    const { agentPingMs, agentPatienceMs, relayPatienceMs, slowLinkBytesPerSecond } = tunnelLimits;
    if (this.#vigilant && this.#unheardMs < agentPingMs + agentPatienceMs) return false;
    const bytesPerSecond = Math.max(slowLinkBytesPerSecond, this.#bytesPerSecond / 2);
    const queueMs = ((bytesWritten - this.#confirmedBytes) * 1000) / bytesPerSecond;
    const patienceMs = this.#vigilant ? agentPatienceMs : relayPatienceMs;
    return Math.min(ageMs, this.#unheardMs) >= Math.max(patienceMs, queueMs);
  }

  #setSilent(silent: boolean): void {
    this.#silent = silent;
    this.#link.silenceChanged(silent);
    this.#settle();
  }

  #settle(): void {
    const waiters = this.#waiters ?? [];
    this.#waiters = undefined;
    for (const waiter of waiters) waiter();
  }

  #ping(measures: boolean): void {
    const id = ++this.#pingId >>> 0;
    const bytesWritten = this.#link.bytesWritten();
    this.#pending = { id, sentAtMs: performance.now(), ageMs: 0, bytesWritten, measures };
    this.#unsentMs = 0;
    this.#link.sendPing(id);
  }
}
