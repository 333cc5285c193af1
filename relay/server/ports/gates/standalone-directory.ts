import { CulvertError } from "../../../../shared/errors/error.ts";
import { portErrors } from "../../../../shared/errors/ports.ts";
import {
  type AddressClaim,
  type AddressGrant,
  connectionRules,
  type Gate,
} from "../../../../shared/link/ports.ts";
import {
  inRange,
  type PortRange,
  parsePortRange,
  portInName,
  portsFrom,
} from "../../../../shared/port-range.ts";
import type { RelayContext } from "../../core/context.ts";
import { type Directory, holdingOf } from "./directory.ts";

/** With no edge there are no policies and no reservations: any port of the range is anyone's to ask for. */
export class StandaloneDirectory implements Directory {
  readonly #relay: RelayContext;
  readonly #host: string;
  readonly #range: PortRange | undefined;
  /** Who last had each port on this relay. */
  readonly #owners = new Map<number, string>();

  constructor(relay: RelayContext) {
    this.#relay = relay;
    this.#host = relay.config.ports.tcp.host.toLowerCase();
    this.#range = parsePortRange(relay.config.ports.tcp.range);
  }

  async gates(names: string[]): Promise<(Gate | null)[]> {
    const rules = connectionRules();
    return names.map((name) => {
      const port = portInName(name);
      if (port === undefined) return { endpoint: name, wildcard: name.split(".")[0], rules };
      const ours = this.#range && inRange(this.#range, port) && name === `${this.#host}:${port}`;
      return ours ? { endpoint: name, rules } : null;
    });
  }

  async agentRules(keys: string[]): Promise<null[]> {
    return keys.map(() => null);
  }

  async claim({ owner, wanted, another }: AddressClaim): Promise<AddressGrant | null> {
    const range = this.#range;
    if (!range || (wanted?.host && wanted.host !== this.#host)) return null;
    const port = wanted?.port ?? this.#portFor(owner, range, another);
    if (!inRange(range, port)) {
      throw new CulvertError(portErrors.PORT_NOT_SERVED, `the ports are ${range.first} to ${range.last}`);
    }
    this.#owners.set(port, owner);
    return { address: `${this.#host}:${port}`, fresh: !wanted && !this.#isLive(port) };
  }

  #isLive(port: number): boolean {
    return holdingOf(this.#relay, `${this.#host}:${port}`) !== undefined;
  }

  /** The search starts from the owner's digest, so that an agent finds its port again on another relay. */
  #portFor(owner: string, range: PortRange, another = false): number {
    const [known] = [...this.#owners].find(([, holder]) => holder === owner) ?? [];
    if (known !== undefined && !another) return known;
    if (known !== undefined) this.#owners.set(known, "");
    const free = [...portsFrom(owner, range)].filter((port) => port !== known && !this.#isLive(port));
    const port = free.find((each) => !this.#owners.has(each)) ?? free.find((each) => !this.#isAdmitted(each));
    if (port === undefined)
      throw new CulvertError(portErrors.NO_FREE_ADDRESS, `ports ${range.first} to ${range.last} are taken`);
    return port;
  }

  /** A tunnel out of rotation still owns its port. */
  #isAdmitted(port: number): boolean {
    return [...this.#relay.upstreams.all()].some(({ record }) => record.endpoint === `${this.#host}:${port}`);
  }
}
