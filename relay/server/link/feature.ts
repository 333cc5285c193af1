import { Gauge } from "prom-client";
import { digestText } from "../../../shared/crypto.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import type { Feature } from "../core/context.ts";
import { Granted } from "../core/granted.ts";
import { allowsAgentAt, TunnelGuard } from "./access-guard.ts";
import { Reporter } from "./reporter.ts";

export const startEdgeLink: Feature = async (relay) => {
  if (!relay.config.edge.url) return undefined;
  const [{ Link }, { naming }] = await Promise.all([import("./link.ts"), import("./naming.ts")]);
  const link = new Link(relay);
  relay.edge = link;
  relay.admission.push(naming(link));
  new Gauge({
    name: "culvert_edge_linked",
    help: "1 while the relay is linked to every coordinator shard",
    registers: [relay.metrics],
    collect(): void {
      this.set(Number(link.connected));
    },
  });
  new Gauge({
    name: "culvert_edge_copy_age_seconds",
    help: "Since the edge last confirmed the relay's copy of its rules; -1 with no copy in use",
    registers: [relay.metrics],
    collect(): void {
      this.set(link.copy.current ? link.copy.ageMs / 1000 : -1);
    },
  });
  await link.start();
  return { drain: () => link.drain(), close: () => link.close() };
};

export const startEvents: Feature = async (relay) => {
  if (!relay.edge) return undefined;
  const reporter = new Reporter(relay, relay.edge);
  relay.reports = reporter;
  return { close: () => reporter.close() };
};

/** Has the edge check credentials, and what each tunnel may serve. */
export const startAccess: Feature = async (relay) => {
  const { edge } = relay;
  if (!edge) return undefined;
  let pending = 0;
  // Strangers can ask for this, and each call is work for the edge's one Store.
  const identify = async (
    key: string,
    path: string,
    body: { clientIp: string } & Record<string, string>,
  ): Promise<string> => {
    // The copy can only say yes. If the credential was deleted just now, the guard below refuses its tunnel.
    const copy = edge.copy.current;
    const id = copy?.get("credential", key);
    if (copy && id && allowsAgentAt(copy, body.clientIp)) return id;
    if (pending >= relayLimits.pendingCredentials) {
      throw new CulvertError(routingErrors.EDGE_UNAVAILABLE, "too many credentials are being checked");
    }
    pending++;
    return (await edge.call<{ id: string }>(path, body).finally(() => pending--)).id;
  };
  const tokens = new Granted();
  relay.credentials = {
    checkToken: (token, clientIp) =>
      tokens.ask(token, () => identify(digestText(token, "hex"), "access/token", { token, clientIp })),
    checkSshKey: (publicKey, clientIp) => identify(publicKey, "access/ssh-key", { publicKey, clientIp }),
  };
  const guard = new TunnelGuard(edge, relay.log);
  relay.admission.push((upstream) => guard.admit(upstream));
  edge.onChange(() => guard.recheck());
  if (edge.connected) guard.recheck();
  return { close: async () => guard.close() };
};
