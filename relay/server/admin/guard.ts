import type { IncomingMessage } from "node:http";
import { hostnameOf, isIpHostname } from "../../../shared/endpoint.ts";
import { clusterErrors } from "../../../shared/errors/cluster.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { hopHeader } from "../../../shared/headers.ts";
import { signHop, verifyHop } from "../../../shared/hop.ts";
import { isLoopback } from "../../config/address.ts";
import { clusterSecrets, type RelayConfig } from "../config/schema.ts";
import { createAuthenticator } from "../listen/authenticator.ts";

/** Who may use the admin port. */
export interface AdminGuard {
  /** Whether anyone who reaches the port sees status and metrics. */
  open: boolean;
  /** Rejects with a `CulvertError`. A probe is /health or /ready of this very relay. */
  check(request: IncomingMessage, isProbe: boolean): Promise<void>;
  /** The headers with which another relay admits a request that this one has admitted. */
  vouch(request: IncomingMessage, target: string): Record<string, string>;
}

/** No endpoint has a space in its name, so a signature cannot pass between the admin and proxy ports. */
const signedEndpoint = "admin port";

/** A web page can point a name of its own at loopback, so the request must name this machine too. */
function isLocal({ socket, headers }: IncomingMessage): boolean {
  const name = hostnameOf(headers.host ?? "");
  const ownName = isIpHostname(name) || !name.includes(".") || name.endsWith(".localhost");
  return ownName && isLoopback(socket.remoteAddress ?? "");
}

export function adminGuard(config: RelayConfig): AdminGuard {
  const authenticator = createAuthenticator("admin", config.admin);
  const secrets = clusterSecrets(config);
  const guarded = Boolean(authenticator || config.admin.tls.client_cas);
  const localOnly = !guarded && Boolean(config.edge.url) && !config.admin.allow_anonymous;
  const vouchedFor = ({ headers, url }: IncomingMessage): boolean => {
    if (!headers[hopHeader]) return false;
    const { hop, endpoint, target } = verifyHop(headers[hopHeader] as string, secrets);
    return hop === "peer" && endpoint === signedEndpoint && target === url;
  };
  return {
    open: !guarded && !localOnly,
    async check(request, isProbe) {
      await authenticator?.check(request.headers);
      if (!localOnly || isProbe || isLocal(request) || vouchedFor(request)) return;
      throw new CulvertError(clusterErrors.ADMIN_LOCAL_ONLY);
    },
    vouch({ headers }, target) {
      const passed = ["authorization", "x-piko-authorization"].flatMap((name) => {
        return headers[name] ? [[name, headers[name]]] : [];
      });
      const facts = { hop: "peer", method: "GET", target, endpoint: signedEndpoint } as const;
      return {
        ...Object.fromEntries(passed),
        ...(secrets[0] && { [hopHeader]: signHop(facts, secrets[0]) }),
      };
    },
  };
}
