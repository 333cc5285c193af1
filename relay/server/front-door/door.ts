import { Counter } from "prom-client";
import { endpointHeaderOf, ownHostsOf, siteKeyOf } from "../../../shared/catalogue/names.ts";
import { hostInPlaceOf, lenientHostname, type Site } from "../../../shared/catalogue/site.ts";
import { controlLabels, hostnameOf, tcpPath } from "../../../shared/endpoint.ts";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { type Client, isWebSocket } from "../../../shared/pipeline/exchange.ts";
import { redirectToHttps } from "../../../shared/pipeline/https.ts";
import type { ReplyStep, Step } from "../../../shared/pipeline/steps.ts";
import { Pipelines } from "../../../shared/policy/compile.ts";
import { moduleNamed } from "../../../shared/policy/policy.ts";
import type { EdgeLink } from "../core/context.ts";
import type { Copy } from "../core/copy.ts";
import type { ProxyHost } from "../proxy/port.ts";
import type { Visitor } from "../proxy/visitor.ts";
import { RelayExchange } from "./exchange.ts";
import { FieldList } from "./field-list.ts";
import { fetchOutside } from "./outside.ts";
import { Passage } from "./passage.ts";
import { type Route, routeOf, Sites } from "./routes.ts";
import { RelaySignIns } from "./sign-ins.ts";

/** What the front door has worked out from one copy. */
interface View {
  sites: Sites;
  pipelines: Pipelines;
  ownHosts: ReadonlySet<string>;
}

/** A request whose site and route are still to be found. */
interface Visit {
  response: Visitor;
  client: Client;
  /** Set when it runs a second time, because its agents' policy changed. */
  earlier?: RelayExchange;
}

const varyByName: ReplyStep = ({ headers }) => headers.append("vary", "x-piko-endpoint, x-pico-endpoint");

const refuseBlocked: Step = () => {
  throw new CulvertError(edgeErrors.HOST_BLOCKED);
};

/**
 * Decides public requests from the relay's copy and gossip, so that none for a live tunnel waits on the edge.
 * What it cannot decide goes to the edge, which runs the same pipeline.
 */
export class Door {
  readonly #relay: ProxyHost;
  readonly #edge: EdgeLink;
  readonly #signIns: RelaySignIns;
  readonly #passToEdge: (response: Visitor, client: Client) => void;
  readonly #counts = { relay: 0, edge: 0 };
  #view: View | undefined;

  constructor(relay: ProxyHost, edge: EdgeLink, passToEdge: (response: Visitor, client: Client) => void) {
    this.#relay = relay;
    this.#edge = edge;
    this.#signIns = new RelaySignIns(edge);
    this.#passToEdge = passToEdge;
    const counts = this.#counts;
    new Counter({
      name: "culvert_front_door_requests_total",
      help: "Requests to the public ports, by who decided them: this relay or the edge",
      labelNames: ["decided_by"],
      registers: [relay.metrics],
      collect(): void {
        this.reset();
        for (const [by, count] of Object.entries(counts)) this.inc({ decided_by: by }, count);
      },
    });
  }

  serve(visit: Visit): void {
    const view = this.#currentView();
    const key = view && this.#keyOf(visit, view);
    if (!view || !key) return void this.#defer(visit);
    const site = key.startsWith("/") ? undefined : view.sites.peek(key);
    const route = site && routeOf(this.#relay, site);
    if (site && route && !route.contested && (route.policy || !route.policyId))
      this.#run(visit, view, site, route);
    else this.#find(visit, view, key).catch(() => this.#defer(visit));
  }

  #defer({ response, client }: Visit): void {
    this.#counts.edge++;
    this.#passToEdge(response, client);
  }

  #currentView(): View | undefined {
    const copy = this.#edge.copy.current;
    const last = this.#view;
    if (!copy || copy === last?.sites.copy) return copy && last;
    // Steps keep what they have fetched, such as key sets, so they outlast a copy where they can.
    const same = last && JSON.stringify(last.sites.copy.edge) === JSON.stringify(copy.edge);
    const pipelines = same ? last.pipelines : pipelinesFor(copy, this.#signIns);
    this.#view = { sites: new Sites(copy), pipelines, ownHosts: new Set(ownHostsOf(copy.baseDomain)) };
    return this.#view;
  }

  /** Undefined for the edge's own hosts, and for a request that names no endpoint well: the edge says why. */
  #keyOf({ response: { req }, client }: Visit, { sites, ownHosts }: View): string | undefined {
    const { baseDomain } = sites.copy;
    const request = { method: req.method ?? "GET", headers: new FieldList(req.rawHeaders) };
    if (client.target.startsWith(tcpPath) && (!isWebSocket(request) || req.headers.origin !== undefined))
      return undefined;
    try {
      const key = siteKeyOf(request, client, baseDomain);
      if (!key.startsWith("/")) return ownHosts.has(key) ? undefined : key;
      // An endpoint's page must never be shown on these two origins, whatever headers come with the request.
      const closed = [controlLabels.dashboard, controlLabels.auth].map((label) => `${label}.${baseDomain}`);
      return closed.includes(hostnameOf(client.host)) ? undefined : key;
    } catch {
      return undefined;
    }
  }

  /** All but the usual case: a name not seen lately, one given by header, or a tunnel that is not at hand. */
  async #find(visit: Visit, view: View, key: string): Promise<void> {
    const edge = this.#edge;
    const site = await view.sites.get(key);
    if (!site) return void this.#defer(visit);
    if (key.startsWith("/") && !visit.client.target.startsWith(tcpPath)) {
      const hostname = lenientHostname(visit.client.host);
      const owner = hostname ? await view.sites.get(hostname) : undefined;
      const hasAgentPolicy = Boolean(owner && routeOf(this.#relay, owner)?.policyId);
      const host = hostInPlaceOf({ site: owner, hasAgentPolicy }, site, view.sites.copy.baseDomain);
      if (host) visit = { ...visit, client: { ...visit.client, host } };
    }
    const route = routeOf(this.#relay, site) ?? (edge.answering ? undefined : await this.#awaitRoute(site));
    // The edge hears of a new tunnel before gossip brings it, and knows which of two policies stands.
    if ((!route || route.contested) && edge.answering && !visit.earlier?.heldBody)
      return void this.#defer(visit);
    if (route?.policyId) {
      route.policy ??= await edge.policies.get(route.endpoint, route.policyId);
      if (!route.policy) return void this.#defer(visit);
    }
    this.#run(visit, view, site, route);
  }

  /** While an endpoint has just lost its last upstream, waits for the next. */
  async #awaitRoute(site: Site): Promise<Route | undefined> {
    const { waitingRoom } = this.#relay.proxy.router;
    const name =
      waitingRoom.hopeUntilMs(site.endpoint) > performance.now() ? site.endpoint : (site.wildcard ?? "");
    for (const untilMs = waitingRoom.hopeUntilMs(name); performance.now() < untilMs; ) {
      const waited = await new Promise((resolve) => {
        if (!waitingRoom.wait(name, untilMs - performance.now(), () => resolve(true))) resolve(false);
      });
      const route = routeOf(this.#relay, site);
      if (route || !waited) return route;
    }
    return undefined;
  }

  #run(visit: Visit, { pipelines }: View, site: Site, route: Route | undefined): void {
    const { response, client, earlier } = visit;
    if (needsEdge(site, client)) return void this.#defer(visit);
    if (response.req.socket.destroyed) return;
    const raw = client.target.startsWith(tcpPath);
    const exchange = new RelayExchange(response, client, site, route, raw, earlier?.heldBody);
    let steps = site.blocked ? [refuseBlocked] : pipelines.stepsFor(site, client.scheme, route);
    // The URL may be another endpoint's, and no cache must keep this reply as that one's.
    if (!raw && endpointHeaderOf(exchange.request)) steps = [() => varyByName, ...steps];
    if (earlier) return void new Passage(this.#relay, exchange, steps).start();
    this.#counts.relay++;
    this.#relay.proxy.track(response);
    new Passage(this.#relay, exchange, steps, this.#again).start();
  }

  readonly #again = (earlier: RelayExchange): void =>
    this.serve({ response: earlier.response, client: earlier.client, earlier });
}

function needsEdge({ policies }: Site, { scheme }: Client): boolean {
  const api = policies[scheme];
  // A later release of the edge may have a module that this relay lacks.
  for (const name in api) if (!moduleNamed(name)) return true;
  return false;
}

function pipelinesFor(
  { baseDomain, edge: { development, variables, settings } }: Copy,
  signIns: RelaySignIns,
): Pipelines {
  const url = new URL(settings.url);
  return new Pipelines({
    baseDomain,
    development,
    variables,
    fetch: fetchOutside,
    redirectToHttps: ({ request, client }) => redirectToHttps(request, client, url),
    signIns: (options, endpoint, layer) => signIns.at(variables, options, endpoint, layer),
  });
}
