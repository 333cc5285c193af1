import type {
  AddressClaim,
  AddressGrant,
  AddressRelease,
  ConnectionRules,
  Gate,
} from "../../../../shared/link/ports.ts";
import type { EdgeLink, Holding, RelayContext } from "../../core/context.ts";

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

export function edgeDirectory(edge: EdgeLink): Directory {
  return {
    gates: (names) => edge.call("ports/gates", names),
    agentRules: (keys) => edge.call("ports/agent-rules", keys),
    claim: (claim) => edge.call("ports/claim", claim),
    release: (lease) => edge.call("ports/release", lease),
  };
}
