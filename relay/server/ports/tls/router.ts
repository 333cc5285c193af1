import type { Socket } from "node:net";
import type { Logger } from "pino";
import { ownHostsOf } from "../../../../shared/catalogue/names.ts";
import type { TlsFacts } from "../../../../shared/hop.ts";
import type { ConnectionRules, Gate } from "../../../../shared/link/ports.ts";
import type { RelayContext } from "../../core/context.ts";
import { Pacer } from "../../core/pacer.ts";
import type { Ingress } from "../../front-door/ingress.ts";
import { plainIp } from "../../listen/listen.ts";
import { closeGently } from "../../listen/refusal.ts";
import { carry } from "../gates/carry.ts";
import type { Destination, Gatekeeper } from "../gates/gatekeeper.ts";
import { endsAtRelay } from "./admission.ts";
import type { Certificates } from "./certificates.ts";
import { peekClientHello } from "./client-hello.ts";
import { sameTerms, Terminator, type Terms } from "./terminator.ts";

/** A fatal alert, `unrecognized_name`. */
const unknownName = Buffer.from([21, 3, 3, 0, 2, 2, 112]);

export interface TlsParts {
  keeper: Gatekeeper;
  certificates: Certificates;
  /** Undefined with no edge, when only passthrough is served. */
  ingress: Ingress | undefined;
  log: Logger;
}

function trusts({ authorities }: ConnectionRules, { clientCertificate }: TlsFacts): boolean {
  if (!authorities) return true;
  const verifiedBy = clientCertificate?.verifiedBy;
  const ids = verifiedBy && "authorityIds" in verifiedBy ? verifiedBy.authorityIds : [];
  return authorities.some(({ id }) => ids.includes(id));
}

/** Takes each connection to the TLS port where its server name leads. */
export class TlsRouter {
  readonly #relay: RelayContext;
  readonly #parts: TlsParts;
  readonly #terminator = new Terminator();
  readonly #agents = new Pacer(1);

  constructor(relay: RelayContext, parts: TlsParts) {
    this.#relay = relay;
    this.#parts = parts;
  }

  async accept(socket: Socket): Promise<void> {
    socket.on("error", () => {});
    const hello = await peekClientHello(socket);
    if (!hello.valid) return void socket.destroy();
    const { serverName } = hello;
    try {
      if (serverName && (await this.#route(socket, serverName))) return;
      socket.write(unknownName);
      closeGently(socket);
    } catch (error) {
      this.#parts.log.debug({ serverName, reason: (error as Error).message }, "TLS connection refused");
      socket.destroy();
    }
  }

  /** False if the name is not served here. */
  async #route(socket: Socket, serverName: string): Promise<boolean> {
    const { keeper, ingress } = this.#parts;
    const { edge, config } = this.#relay;
    // Agents come in crowds and can wait. Before the handshake, only the name tells them from visitors.
    if (edge && config.ports.tls.accept_agents && ownHostsOf(edge.baseDomain).includes(serverName))
      await this.#agents.turn(plainIp(socket.remoteAddress));
    const gate = await keeper.gates.get(serverName);
    if (!gate) return false;
    const destination = await keeper.destination(gate);
    // Bytes go straight only to an agent that asked for TLS. All else must pass the modules.
    if (destination?.holding.protocol === "tls") return this.#carryRaw(socket, serverName, gate, destination);
    const terms = ingress && (await this.#httpTerms(serverName, gate, destination));
    if (!terms) return false;
    const { socket: clear, facts } = await this.#terminator.terminate(socket, terms);
    const suits = (name: string): Promise<boolean> => this.#hasTerms(name, terms);
    ingress.accept(clear, { serverName, facts, http2: clear.alpnProtocol === "h2", suits });
    return true;
  }

  /** Whether a connection of its own to this name would be served as HTTP, under the same terms. */
  async #hasTerms(name: string, terms: Terms): Promise<boolean> {
    const { keeper } = this.#parts;
    const gate = await keeper.gates.get(name);
    const own = gate && (await this.#httpTerms(name, gate, await keeper.destination(gate)));
    return own ? sameTerms(own, terms) : false;
  }

  async #httpTerms(
    name: string,
    gate: Gate,
    destination: Destination | undefined,
  ): Promise<Terms | undefined> {
    if (destination?.holding.protocol === "tls" || gate.terminate === false) return undefined;
    const terms = await this.#terms(name, gate, destination);
    const http2 = this.#relay.config.ports.tls.disable_http2 ? [] : ["h2"];
    return terms && { ...terms, protocols: [...http2, "http/1.1", "http/1.0"] };
  }

  async #carryRaw(
    socket: Socket,
    serverName: string,
    gate: Gate,
    destination: Destination,
  ): Promise<boolean> {
    const terminated = endsAtRelay(destination.rules);
    if (gate.terminate === !terminated) return false;
    const connection = { socket, gate, destination, serverName };
    if (!terminated) {
      await carry(this.#relay, connection);
      return true;
    }
    const terms = await this.#terms(serverName, gate, destination);
    if (!terms) return false;
    const terminate = async (): Promise<Socket> => {
      const { socket: clear, facts } = await this.#terminator.terminate(socket, terms);
      if (trusts(gate.rules, facts) && trusts(destination.rules, facts)) return clear;
      throw new Error("the client has no certificate from the endpoint's authorities");
    };
    await carry(this.#relay, { ...connection, terminate });
    return true;
  }

  /** Undefined if there is no certificate. An agent can raise the lowest version, and never lower it. */
  async #terms(name: string, gate: Gate, destination: Destination | undefined): Promise<Terms | undefined> {
    const certificate = await this.#parts.certificates.choose(name, gate);
    if (!certificate) {
      this.#parts.log.debug({ serverName: name }, "no certificate for this name");
      return undefined;
    }
    const { minTlsVersion: ofApi = "1.2", authorities = [] } = gate.rules;
    const ofAgent = destination?.rules.minTlsVersion ?? ofApi;
    return {
      certificate,
      minVersion: Number(ofAgent) > Number(ofApi) ? ofAgent : ofApi,
      authorities: [...authorities, ...(destination?.rules.authorities ?? [])],
    };
  }
}
