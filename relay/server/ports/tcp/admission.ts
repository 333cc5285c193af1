import { createHash } from "node:crypto";
import { CulvertError } from "../../../../shared/errors/error.ts";
import { portErrors } from "../../../../shared/errors/ports.ts";
import { routingErrors } from "../../../../shared/errors/routing.ts";
import { type AddressClaim, type AddressGrant, connectionRules } from "../../../../shared/link/ports.ts";
import { portInName } from "../../../../shared/port-range.ts";
import { forNow } from "../../../../shared/restorable.ts";
import { parseAddress } from "../../../config/address.ts";
import { authEnabled } from "../../config/sections.ts";
import type { RelayContext } from "../../core/context.ts";
import { Granted } from "../../core/granted.ts";
import type { LocalUpstream } from "../../core/upstream.ts";
import type { Directory } from "../gates/directory.ts";
import type { Gatekeeper } from "../gates/gatekeeper.ts";
import { unenforceable } from "../gates/rules.ts";
import type { TcpListeners } from "./listeners.ts";

const bindTries = 5;

function wantedBy({ wants, record }: LocalUpstream): AddressClaim["wanted"] {
  if (wants.remoteAddr === "any") return undefined;
  const address = parseAddress((wants.remoteAddr || record.endpoint).toLowerCase());
  if (!address) throw new CulvertError(portErrors.ADDRESS_NOT_RESERVED, "write it as HOST:PORT");
  return address.port === 0 ? undefined : address;
}

/** The agent's next claim tells it whether the address was deleted, or the edge is being restored. */
function gone(address: string): CulvertError {
  return forNow(new CulvertError(portErrors.ADDRESS_NOT_RESERVED, `the edge no longer has ${address}`));
}

/** Gives a tunnel its TCP address, which becomes its endpoint's name, and ends it if the address is deleted. */
export class TcpAdmission {
  readonly #relay: RelayContext;
  readonly #directory: Directory;
  readonly #keeper: Gatekeeper;
  readonly #listeners: TcpListeners;
  readonly #holders = new Set<LocalUpstream>();
  readonly #granted = new Granted();

  constructor(relay: RelayContext, directory: Directory, keeper: Gatekeeper, listeners: TcpListeners) {
    this.#relay = relay;
    this.#directory = directory;
    this.#keeper = keeper;
    this.#listeners = listeners;
  }

  async admit(upstream: LocalUpstream): Promise<((refused: boolean) => void) | undefined> {
    const { record, wants } = upstream;
    // To be named after an address is to ask for it, or anyone could join another's ephemeral one.
    if (!wants.remoteAddr && !(portInName(record.endpoint) && parseAddress(record.endpoint)))
      return undefined;
    if (wants.remoteAddr) this.#checkOffered();
    const { credentialId, clientIp } = record;
    const owner = createHash("sha256").update(`${credentialId},${record.endpoint}`).digest("base64url");
    const wanted = wantedBy(upstream);
    if (!wanted) this.#checkFit(upstream);
    const grant = await this.#obtain(upstream, { owner, wanted, tunnel: { credentialId, clientIp } });
    if (!grant) return undefined;
    record.endpoint = grant.address;
    record.url = `tcp://${grant.address}`;
    this.#holders.add(upstream);
    return (refused) => {
      this.#holders.delete(upstream);
      if (refused) this.#giveBack(owner, grant);
    };
  }

  revoke(address: string): void {
    for (const upstream of this.#holders) {
      if (upstream.record.endpoint === address) upstream.close(gone(address));
    }
  }

  #checkOffered(): void {
    const { edge, config } = this.#relay;
    if (edge || config.ports.tcp.range) return;
    const detail = "with no edge, TCP addresses need ports.tcp.host and ports.tcp.range";
    throw new CulvertError(portErrors.PORT_NOT_SERVED, detail);
  }

  /** `address` is the one that it asks for, if any. */
  #checkFit({ record, policy }: LocalUpstream, address?: string): void {
    if (record.protocol === "http" || record.protocol === "tls") {
      throw new CulvertError(
        routingErrors.WRONG_PROTOCOL,
        `${address ?? "what it asks for"} is a TCP address`,
      );
    }
    const skipped = unenforceable(connectionRules(policy), false);
    if (skipped) throw new CulvertError(portErrors.CONNECTION_POLICY, skipped);
    // A JWT's claims were checked against the name that the tunnel came with, and are not kept.
    const { auth, tenants } = this.#relay.config.upstream;
    const byJwt =
      record.transport === "websocket" && !record.credentialId && (authEnabled(auth) || tenants[0]);
    if (address && byJwt && record.endpoint !== address) {
      const detail = `with a JWT, the tunnel must be named ${address}`;
      throw new CulvertError(portErrors.ADDRESS_NOT_RESERVED, detail);
    }
  }

  /** Undefined for a tunnel whose name only looks like one of our addresses. */
  async #obtain(upstream: LocalUpstream, claim: AddressClaim): Promise<AddressGrant | undefined> {
    const { remoteAddr } = upstream.wants;
    const { owner, wanted } = claim;
    let grant: AddressGrant | null = null;
    try {
      for (let tries = 1; ; tries++) {
        grant = await this.#granted.ask(`${owner},${wanted?.port}`, () =>
          this.#directory.claim({ ...claim, another: tries > 1 }),
        );
        if (!grant && !remoteAddr) return undefined;
        if (!grant)
          throw new CulvertError(portErrors.ADDRESS_NOT_RESERVED, `${remoteAddr} is on another host`);
        const { address, fresh } = grant;
        if (wanted) this.#checkFit(upstream, address);
        this.#keeper.watch(address);
        if (!(await this.#keeper.gates.get(address))) throw gone(address);
        const failure = await this.#listeners.update(address);
        // Another relay on this machine may be what has the port.
        if (!failure || (!fresh && this.#relay.cluster?.loads().length)) return grant;
        if (!fresh || tries >= bindTries) throw failure;
        this.#keeper.abandon(address);
      }
    } catch (error) {
      if (grant) this.#giveBack(owner, grant);
      throw error;
    }
  }

  /** After a refusal. An ephemeral address that has served stays its owner's, whose clients know it. */
  #giveBack(owner: string, { address, fresh, leasedAtMs }: AddressGrant): void {
    this.#keeper.abandon(address);
    // If the edge does not hear of it, the lease lapses like any other.
    if (fresh && leasedAtMs) this.#directory.release?.({ owner, leasedAtMs }).catch(() => {});
  }
}
