import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { CertificateOrder, OrderOffer } from "../../../../shared/link/ports.ts";
import { readTextFile } from "../../../config/text-file.ts";
import type { PortsConfig } from "../../config/ports.ts";
import type { EdgeLink } from "../../core/context.ts";
import { Rounds } from "../../core/rounds.ts";
import { placeOrder } from "./order.ts";

const edgeRetryMs = 2000;
const reportTries = 8;

/** Asks the edge for certificates to order, and orders them. The edge lets one relay do so at a time. */
export class Orderer {
  readonly #edge: EdgeLink;
  readonly #config: PortsConfig["acme"];
  readonly #rootCas: string | undefined;
  readonly #ownHosts: () => string[];
  readonly #log: Logger;
  readonly #rounds = new Rounds(() => this.#look());

  /** `ownHosts` gives those hosts of the edge that no certificate file covers. */
  constructor(edge: EdgeLink, config: PortsConfig["acme"], ownHosts: () => string[], log: Logger) {
    this.#edge = edge;
    this.#config = config;
    this.#rootCas = config.root_cas ? readTextFile(config.root_cas) : undefined;
    this.#ownHosts = ownHosts;
    this.#log = log;
  }

  start(): void {
    this.#edge.onChange(() => this.#rounds.ask());
    this.#rounds.ask();
  }

  /** Resolves to whether a certificate for the name is on its way. */
  async want(hostname: string): Promise<boolean> {
    const coming = await this.#edge.call<boolean>("ports/want-certificate", { hostname });
    if (coming) this.#rounds.ask();
    return coming;
  }

  stop(): void {
    this.#rounds.stop();
  }

  /** Resolves to the wait before the next look. */
  async #look(): Promise<number> {
    const body = { directoryUrl: this.#config.directory_url, ownHosts: this.#ownHosts() };
    const offer = await this.#edge
      .call<OrderOffer>("ports/take-order", body)
      .catch(() => ({ waitMs: edgeRetryMs }));
    if (!("order" in offer)) return offer.waitMs;
    await this.#fulfil(offer.order);
    return 0;
  }

  async #fulfil(order: CertificateOrder): Promise<void> {
    const { leaseId, hostname } = order;
    const result = await placeOrder(order, {
      config: this.#config,
      rootCas: this.#rootCas,
      publish: (token, keyAuthorization) =>
        this.#edge.call("ports/offer-challenge", { leaseId, token, keyAuthorization }),
    });
    if ("failure" in result) this.#log.warn({ hostname, reason: result.failure }, "certificate order failed");
    else this.#log.info({ hostname }, "certificate issued");
    // Authorities limit how many certificates a name gets, so one is not dropped for an edge that is restarting.
    for (let tries = 0; tries < reportTries; tries++) {
      try {
        return await this.#edge.call("ports/finish-order", { leaseId, result });
      } catch {
        await sleep(edgeRetryMs);
      }
    }
    this.#log.warn({ hostname }, "the edge did not take an order's result");
  }
}
