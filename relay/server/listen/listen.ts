import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { formatAddress, parseAddress } from "../../config/address.ts";

const reasons: Record<string, string> = {
  EADDRINUSE: "the port is in use",
  EACCES: "permission denied",
  EADDRNOTAVAIL: "this machine has no such address",
  ENOTFOUND: "no such host",
};

/**
 * Resolves to the bound `host:port`. `name` is the setting, for errors. Under `workers`, every process
 * that binds one address shares the port, unless it is `exclusive`.
 */
export async function listen(
  server: Server,
  bindAddr: string,
  name: string,
  exclusive = false,
): Promise<string> {
  const { host, port } = parseAddress(bindAddr) ?? { host: "", port: -1 };
  try {
    await once(server.listen({ host: host || undefined, port, exclusive, backlog: 4096 }), "listening");
  } catch (cause) {
    const { code = "" } = cause as NodeJS.ErrnoException;
    throw new CulvertError(relayErrors.CANNOT_LISTEN, `${name} ${bindAddr}: ${reasons[code] ?? code}`, {
      cause,
    });
  }
  const bound = server.address() as AddressInfo;
  return formatAddress({ host: bound.address, port: bound.port });
}

/** A socket's remote address, with an IPv4 client of a dual-stack port in its usual form. */
export function plainIp(address: string | undefined): string {
  return address?.startsWith("::ffff:") ? address.slice(7) : (address ?? "");
}
