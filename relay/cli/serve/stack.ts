import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "node:tls";
import { controlLabels, urlAtEdge } from "../../../shared/endpoint.ts";
import { deployLimits } from "../../../shared/limits/deploy.ts";
import { doubledMs } from "../../../shared/retry.ts";
import { parseAddress } from "../../config/address.ts";
import { readTextFile } from "../../config/text-file.ts";
import { isFree } from "../dev/stack.ts";
import { Part } from "./part.ts";
import { asFlags, relayFlags, type Site, urlOf } from "./site.ts";
import type { State } from "./state.ts";

/** The line that `culvert serve --json` prints. */
export interface Access {
  url: string;
  /** On loopback, so it needs no DNS and no certificate. */
  api: string;
  apiKey: string;
  authtoken: string;
  dashboard: string;
}

/** Beyond a part's own grace period, for it to end by itself. */
export const stopMarginMs = 5000;

/** The state decides these, whatever the environment holds: that may be meant for another deployment. */
export const ownVariables = /^CULVERT_(URL|CONNECT_URL|BIND_ADDR|API_KEY|EDGE_SECRET|STORAGE_KEY)$/;

/** An edge on loopback, and a relay in front of it. */
export class ServeStack {
  readonly edge = new Part("edge");
  readonly relay = new Part("relay");
  readonly #site: Site;
  readonly #state: State;

  constructor(site: Site, state: State) {
    this.#site = site;
    this.#state = state;
  }

  async startEdge(): Promise<Access> {
    const state = this.#state;
    const url = urlOf(this.#site);
    state.setVariables({ CULVERT_URL: url.origin, CULVERT_CONNECT_URL: url.origin });
    // The last start's port, if it can be had, so that saved addresses and the relay's saved copy stay good.
    const port = parseAddress(state.variables.CULVERT_BIND_ADDR ?? "")?.port;
    const address = `127.0.0.1:${port && (await isFree(port)) ? port : 0}`;
    const own = Object.entries(state.variables).filter(([name]) => ownVariables.test(name));
    const { edge = "" } = await this.edge.start(
      asFlags({ vars: state.variablesFile, state: state.edgeFolder, "bind-addr": address }),
      Object.fromEntries(own),
      (bound) => asFlags({ "bind-addr": bound.edge }),
    );
    state.setVariables({ CULVERT_BIND_ADDR: edge });
    const [api, apiKey = ""] = [`http://${edge}/_culvert/api`, state.variables.CULVERT_API_KEY];
    const authtoken = await state.saveClientFile({ url: api, key: apiKey }, url.origin);
    const dashboard = `${urlAtEdge(url, `${controlLabels.dashboard}.${url.hostname}`)}/#key=${apiKey}`;
    return { url: url.origin, api, apiKey, authtoken, dashboard };
  }

  /** Resolves to its listeners. It gets the edge secret, but not the storage key. */
  startRelay(): Promise<Record<string, string>> {
    const { variables, relayFolder } = this.#state;
    const secrets = Object.entries(variables).filter(([name]) =>
      /^CULVERT_EDGE_(PREVIOUS_)?SECRET$/.test(name),
    );
    return this.relay.start(
      relayFlags(this.#site, `http://${variables.CULVERT_BIND_ADDR}`),
      // Its copy of the edge's rules, and any SSH host key, go to its state directory.
      { ...Object.fromEntries(secrets), STATE_DIRECTORY: relayFolder },
      ({ proxy, upstream, admin, gossip, ssh }) =>
        asFlags({
          "proxy.bind-addr": proxy,
          "upstream.bind-addr": upstream,
          "admin.bind-addr": admin,
          "cluster.gossip.bind-addr": gossip,
          "ssh.bind-addr": ssh,
        }),
    );
  }

  /** Resolves once the domain is served over TLS, as is the dashboard if its certificate is ordered: to why agents would not trust it, if so. */
  async whenCertified(tlsAddress: string): Promise<string | undefined> {
    const { domain, acme } = this.#site;
    if (acme) await this.#handshake(tlsAddress, `${controlLabels.dashboard}.${domain}`);
    return this.#handshake(tlsAddress, domain);
  }

  /** The relay first, which needs the edge while it drains. */
  async stop(): Promise<void> {
    await this.relay.stop(this.#site.graceMs + stopMarginMs);
    await this.edge.stop(stopMarginMs);
  }

  async #handshake(address: string, servername: string): Promise<string | undefined> {
    const { host, port } = parseAddress(address) ?? { host: "", port: 0 };
    const ca = this.#site.rootCas && readTextFile(this.#site.rootCas);
    const local = ["::", "0.0.0.0"].includes(host) ? "127.0.0.1" : host;
    for (let failures = 0; ; failures++) {
      const socket = connect({ host: local, port, servername, ca, rejectUnauthorized: false });
      try {
        await once(socket, "secureConnect", { signal: AbortSignal.timeout(deployLimits.doctorWaitMs) });
        return socket.authorized ? undefined : String(socket.authorizationError);
      } catch {
        // The relay's log tells of a failed order.
      } finally {
        socket.on("error", () => {}).destroy();
      }
      await sleep(doubledMs(failures, 50, 2000));
    }
  }
}
