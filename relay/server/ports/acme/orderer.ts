import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { CertificateOrder, OrderOffer, OrderResult } from "../../../../shared/link/ports.ts";
import { readTextFile } from "../../../config/text-file.ts";
import type { PortsConfig } from "../../config/ports.ts";
import type { EdgeLink } from "../../core/context.ts";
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
  #timer: NodeJS.Timeout | undefined;
  #running = false;
  #due = false;
  #stopped = false;

  /** `ownHosts` gives those hosts of the edge that no certificate file covers. */
  constructor(edge: EdgeLink, config: PortsConfig["acme"], ownHosts: () => string[], log: Logger) {
    this.#edge = edge;
    this.#config = config;
    this.#rootCas = config.root_cas ? readTextFile(config.root_cas) : undefined;
    this.#ownHosts = ownHosts;
    this.#log = log;
  }

  start(): void {
    this.#edge.onChange(() => void this.#look());
    void this.#look();
  }

  /** Resolves to whether a certificate for the name is on its way. */
  async want(hostname: string): Promise<boolean> {
    const coming = await this.#edge.call<boolean>("ports/want-certificate", { hostname });
    if (coming) void this.#look();
    return coming;
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #look(): Promise<void> {
    this.#due = true;
    if (this.#running) return;
    this.#running = true;
    clearTimeout(this.#timer);
    let waitMs = 0;
    while (this.#due && !this.#stopped) {
      this.#due = false;
      const body = { directoryUrl: this.#config.directory_url, ownHosts: this.#ownHosts() };
      const offer = await this.#edge
        .call<OrderOffer>("ports/take-order", body)
        .catch(() => ({ waitMs: edgeRetryMs }));
      if ("order" in offer) await this.#fulfil(offer.order);
      waitMs = "order" in offer ? 0 : offer.waitMs;
    }
    if (!this.#stopped) this.#timer = setTimeout(() => void this.#look(), waitMs).unref();
    this.#running = false;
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
    if (!(await this.#report(leaseId, result)))
      this.#log.warn({ hostname }, "the edge did not take an order's result");
  }

  /** Authorities limit how many certificates a name gets, so one is not dropped for an edge that is restarting. */
  async #report(leaseId: string, result: OrderResult): Promise<boolean> {
    for (let tries = 0; tries < reportTries; tries++) {
      const call = this.#edge.call("ports/finish-order", { leaseId, result });
      if (
        await call.then(
          () => true,
          () => false,
        )
      )
        return true;
      await sleep(edgeRetryMs);
    }
    return false;
  }
}
