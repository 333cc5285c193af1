import { authoritiesNamed, gateOf } from "../../../../shared/catalogue/gate.ts";
import { CulvertError } from "../../../../shared/errors/error.ts";
import { routingErrors } from "../../../../shared/errors/routing.ts";
import {
  type AddressClaim,
  type AddressGrant,
  type AddressRelease,
  type ConnectionRules,
  connectionRules,
  type Gate,
} from "../../../../shared/link/ports.ts";
import type { EdgeLink, Holding, RelayContext } from "../../core/context.ts";
import type { Copy } from "../../core/copy.ts";

/** Who knows what each name and address leads to: the edge or, without one, the relay itself. */
export interface Directory {
  gates(names: string[]): Promise<(Gate | null)[]>;
  /** Keys are `ENDPOINT,POLICY_ID`. */
  agentRules(keys: string[]): Promise<(ConnectionRules | null)[]>;
  /** Null if the address wanted is on some other host. */
  claim(claim: AddressClaim): Promise<AddressGrant | null>;
  /** Needed only where a lease outlasts its tunnel. */
  release?(lease: AddressRelease): Promise<void>;
}

/** How an endpoint is served now, by this relay or another. */
export function holdingOf({ upstreams, cluster }: RelayContext, endpoint: string): Holding | undefined {
  return upstreams.holding(endpoint) ?? cluster?.holders(endpoint).find(({ count }) => count > 0);
}

/** The relay's copy answers where it can. Only the edge leases addresses. */
export function edgeDirectory(edge: EdgeLink): Directory {
  const ask = <Result>(path: string, body: unknown): Promise<Result | undefined> =>
    edge.whileAnswering(() => edge.call<Result>(path, body)).catch(unlessUnavailable);

  async function gate(copy: Copy, name: string): Promise<Gate | null> {
    const known = await gateOf(copy, name);
    // It may have been reserved or leased a moment ago.
    if (known || !(await edge.copy.refresh())) return known;
    return gateOf(edge.copy.current ?? copy, name);
  }

  async function agentRules(copy: Copy, key: string): Promise<ConnectionRules | null> {
    const [endpoint = "", policyId = ""] = key.split(",");
    const policy = await edge.policies.get(endpoint, policyId);
    if (!policy) return (await ask<(ConnectionRules | null)[]>("ports/agent-rules", [key]))?.[0] ?? null;
    return connectionRules(
      policy,
      authoritiesNamed(copy, policy.mutual_tls?.authorities.map(({ id }) => id) ?? []),
    );
  }

  /** An edge that wakes up may still lease a port to a tunnel that was refused meanwhile. */
  async function giveBack(owner: string, late: AddressGrant | null): Promise<void> {
    if (!late?.fresh || !late.leasedAtMs) return;
    await edge.call("ports/release", { owner, leasedAtMs: late.leasedAtMs });
  }

  const fromCopy =
    <Value>(path: string, read: (copy: Copy, key: string) => Promise<Value>) =>
    (keys: string[]): Promise<Value[]> => {
      const copy = edge.copy.current;
      return copy ? Promise.all(keys.map((key) => read(copy, key))) : edge.call(path, keys);
    };

  return {
    gates: fromCopy("ports/gates", gate),
    agentRules: fromCopy("ports/agent-rules", agentRules),
    async claim(claim): Promise<AddressGrant | null> {
      const copy = edge.copy.current;
      if (!copy) return edge.call("ports/claim", claim);
      let asked: Promise<AddressGrant | null> | undefined;
      const grant = await edge
        .whileAnswering(() => (asked = edge.call<AddressGrant | null>("ports/claim", claim)))
        .catch(unlessUnavailable);
      if (grant !== undefined) return grant;
      asked?.then((late) => giveBack(claim.owner, late)).catch(() => {});
      return earlierGrant(copy, claim);
    },
    release: (lease) => edge.call("ports/release", lease),
  };
}

function unlessUnavailable(error: unknown): undefined {
  if ((error as CulvertError).kind !== routingErrors.EDGE_UNAVAILABLE) throw error;
}

/** Without the edge, a tunnel can have a reserved address, or the ephemeral one that it had before. */
function earlierGrant(copy: Copy, { owner, wanted, another }: AddressClaim): AddressGrant | null {
  const { tcpHost } = copy.edge;
  if (wanted?.host && wanted.host !== tcpHost) return null;
  const address = wanted ? `${tcpHost}:${wanted.port}` : copy.leases.get(owner);
  const known = address && copy.get("address", address) && !(wanted && copy.isLeased(address));
  if (known && !another) return { address, fresh: false };
  throw new CulvertError(routingErrors.EDGE_UNAVAILABLE, "only the edge can give a new TCP address");
}
