import { edgeErrors } from "../../../../shared/errors/edge.ts";
import { CulvertError } from "../../../../shared/errors/error.ts";
import { portErrors } from "../../../../shared/errors/ports.ts";
import { relayErrors } from "../../../../shared/errors/relay.ts";
import { routingErrors } from "../../../../shared/errors/routing.ts";
import { type ConnectionRules, connectionRules, type Gate } from "../../../../shared/link/ports.ts";
import type { Policy } from "../../../../shared/policy/policy.ts";
import { missing } from "../../../../shared/restorable.ts";
import type { AdmissionStep, RelayContext } from "../../core/context.ts";
import { Granted } from "../../core/granted.ts";
import type { LocalUpstream } from "../../core/upstream.ts";
import { publicTlsPort } from "../../listen/advertise.ts";
import { type Gatekeeper, serverNamesOf } from "../gates/gatekeeper.ts";
import { unenforceable } from "../gates/rules.ts";

/**
 * A TLS tunnel that the relay terminates has a lowest TLS version in its policy, and one passed through has
 * none. So every relay can tell them apart, and the two kinds can never share an endpoint.
 */
export function endsAtRelay(agentRules: ConnectionRules): boolean {
  return agentRules.minTlsVersion !== undefined;
}

function markTerminated(upstream: LocalUpstream): void {
  // The floor that lowers nothing: the API's, or the default of 1.2, still applies.
  const policy: Policy = { ...upstream.policy, min_tls_version: upstream.policy?.min_tls_version ?? "1.0" };
  upstream.record.policyId += "-terminated";
  Object.assign(upstream, { policy });
}

function checkPolicies({ policy }: LocalUpstream, gate: Gate, terminated: boolean): void {
  const skipped = unenforceable(connectionRules(policy), terminated) ?? unenforceable(gate.rules, terminated);
  if (skipped) throw new CulvertError(portErrors.CONNECTION_POLICY, skipped);
  if (gate.terminate !== !terminated) return;
  const fix = terminated ? "leave out" : "add";
  const detail = `its configuration has terminate_tls: ${gate.terminate}, so ${fix} --terminate-at relay`;
  throw new CulvertError(portErrors.CONNECTION_POLICY, detail);
}

/** Gives a TLS tunnel its URL, or refuses one that no client could reach. */
export function tlsAdmission(relay: RelayContext, keeper: Gatekeeper): AdmissionStep {
  const granted = new Granted();
  const gateOf = async (endpoint: string): Promise<[name: string, gate: Gate]> => {
    for (const name of serverNamesOf(endpoint, relay.edge?.baseDomain)) {
      const gate = await keeper.gates.get(name);
      if (gate?.endpoint === endpoint) return [name, gate];
    }
    throw missing(edgeErrors.UNKNOWN_HOST, `reserve the domain ${endpoint} first`);
  };
  return async (upstream) => {
    const { record, wants } = upstream;
    if (record.protocol !== "tls") return undefined;
    const { edge } = relay;
    const terminated = wants.tlsTermination === "relay";
    if (terminated && !edge) throw new CulvertError(relayErrors.POLICY_NEEDS_EDGE, "so does TLS termination");
    if (edge && !edge.baseDomain) throw new CulvertError(routingErrors.EDGE_UNAVAILABLE);
    const port = publicTlsPort(relay);
    // With no edge, `culvert forward` can still reach it through the proxy port.
    if (!port && !edge) return undefined;
    if (!port) throw new CulvertError(portErrors.PORT_NOT_SERVED, "TLS tunnels need ports.tls.bind_addr");
    const [name, gate] = await granted.ask(record.endpoint, () => gateOf(record.endpoint));
    checkPolicies(upstream, gate, terminated);
    if (terminated) markTerminated(upstream);
    record.url = `tls://${name}:${port}`;
    return undefined;
  };
}
