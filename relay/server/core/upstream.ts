import type { Duplex } from "node:stream";
import type { CulvertError } from "../../../shared/errors/error.ts";
import type { Policy } from "../../../shared/policy/policy.ts";
import type { Hello, SessionCommand } from "../../../shared/tunnel-control.ts";
import type { TunnelRecord } from "../../../shared/tunnel-record.ts";

export interface ClientAddress {
  ip: string;
  port: number;
}

/** A way to a service: an agent's WebSocket, or an SSH forward. */
export interface Upstream {
  /** Opens a byte stream with half-close. A rejection means that no service was reached. */
  open(client?: ClientAddress): Promise<Duplex>;
}

/** A stream that can be written to before the other end has taken it, which saves a round trip. */
export interface EarlyStream {
  readonly stream: Duplex;
  /** Resolves once the other end has taken it; rejects if it ends first. */
  accepted(): Promise<void>;
  /** After a failure: whether it is certain that no service saw a byte. */
  unseen(): boolean;
}

/** An upstream connected to this relay. Admission steps may still set the record's `endpoint`, `policyId` and `url`. */
export interface LocalUpstream extends Upstream {
  readonly record: TunnelRecord;
  /** The agent's policy, already checked; undefined for none. */
  readonly policy: Policy | undefined;
  readonly wants: Pick<Hello, "remoteAddr" | "tlsTermination">;
  /** The wait for response headers; Infinity for ever. */
  readonly timeoutMs: number;
  /** Preferred to `open` for HTTP. A throw means that no service was reached. */
  openEarly?(): EarlyStream;
  /**
   * Has the other end pinged soon; if it does not answer, its owner calls `Upstreams.setSilent`.
   * `settled` is called once that is decided.
   */
  probe(settled?: () => void): void;
  /** Asks the other end to reconnect, for draining and rebalancing. */
  move(): void;
  /** Rejects with a `CulvertError` if the other end cannot or will not. */
  command(command: SessionCommand): Promise<void>;
  /** Ends it now, open streams too, and tells the other end why if it can. */
  close(reason: CulvertError): void;
}
