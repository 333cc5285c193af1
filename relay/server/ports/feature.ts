import { configErrors } from "../../../shared/errors/config.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import type { Feature, RelayContext } from "../core/context.ts";
import type { ProxyHost } from "../proxy/port.ts";
import { openFront } from "./front.ts";
import { edgeDirectory } from "./gates/directory.ts";
import { Gatekeeper } from "./gates/gatekeeper.ts";
import { StandaloneDirectory } from "./gates/standalone-directory.ts";
import { TcpAdmission } from "./tcp/admission.ts";
import { TcpListeners } from "./tcp/listeners.ts";
import { tlsAdmission } from "./tls/admission.ts";

function configProblem({ edge, config }: RelayContext): string | undefined {
  const { tcp, tls, http } = config.ports;
  if (edge)
    return tcp.range && "ports.tcp.range: with an edge, set the worker's CULVERT_TCP_EPHEMERAL_PORTS instead";
  if (http.bind_addr)
    return "ports.http.bind_addr needs edge.url; with no edge, HTTP arrives at the proxy port";
  return tls.certs[0] && "ports.tls.certs needs edge.url; with no edge, the TLS port only passes TLS through";
}

/** The public ports: TCP addresses, the TLS port and the HTTP port. */
export const startPorts: Feature<ProxyHost> = async (relay) => {
  const problem = configProblem(relay);
  if (problem) throw new CulvertError(configErrors.INVALID_CONFIG, problem);
  const { edge, config } = relay;
  const log = relay.log.child({ subsystem: "ports" });
  const directory = edge ? edgeDirectory(edge) : new StandaloneDirectory(relay);
  const keeper = new Gatekeeper(relay, directory);
  const listeners = new TcpListeners(relay, keeper, log);
  const addresses = new TcpAdmission(relay, directory, keeper, listeners);
  keeper.onChange = (name, gate) => {
    void listeners.update(name);
    if (gate === null) addresses.revoke(name);
  };
  keeper.start();
  relay.admission.push((upstream) => addresses.admit(upstream), tlsAdmission(relay, keeper));
  const { tls, http } = config.ports;
  const front = tls.bind_addr || http.bind_addr ? await openFront(relay, keeper, log) : undefined;

  const stopListening = (): void => {
    listeners.close();
    front?.stopListening();
  };
  let deadlineMs = 0;
  return {
    drain(): void {
      deadlineMs = Date.now() + config.grace_period;
      // A load balancer learns late that the relay is unready.
      setTimeout(stopListening, config.proxy.drain_delay).unref();
    },
    async close(): Promise<void> {
      stopListening();
      await front?.close(deadlineMs);
    },
  };
};
