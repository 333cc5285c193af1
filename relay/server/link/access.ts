import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { Granted } from "../../access/granted.ts";
import type { Feature } from "../core/context.ts";
import { TunnelGuard } from "./access-guard.ts";

/** Has the edge check credentials, and what each tunnel may serve. */
export const startAccess: Feature = async (relay) => {
  const { edge } = relay;
  if (!edge) return undefined;
  let pending = 0;
  // Strangers can ask for this, and each call is work for the edge's one Store.
  const identify = async (path: string, body: object): Promise<string> => {
    if (pending >= relayLimits.pendingCredentials) {
      throw new CulvertError(routingErrors.EDGE_UNAVAILABLE, "too many credentials are being checked");
    }
    pending++;
    return (await edge.call<{ id: string }>(path, body).finally(() => pending--)).id;
  };
  const tokens = new Granted();
  relay.credentials = {
    checkToken: (token, clientIp) => tokens.ask(token, () => identify("access/token", { token, clientIp })),
    checkSshKey: (publicKey, clientIp) => identify("access/ssh-key", { publicKey, clientIp }),
  };
  const guard = new TunnelGuard(edge, relay.log);
  relay.admission.push((upstream) => guard.admit(upstream));
  edge.onChange(() => guard.recheck());
  if (edge.connected) guard.recheck();
  return { close: async () => guard.close() };
};
