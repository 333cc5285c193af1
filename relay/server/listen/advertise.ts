import { networkInterfaces } from "node:os";
import { formatAddress, parseAddress } from "../../config/address.ts";
import type { RelayContext } from "../core/context.ts";

function ownAddress(): string {
  const outward = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, address }) => !internal && !/^(fe80:|169\.254\.)/.test(address));
  const isPrivate = /^(10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|100\.(6[4-9]|[7-9]\d|1[01]\d|12[0-7])\.)/;
  const best =
    outward.find(({ address }) => isPrivate.test(address)) ??
    outward.find(({ family }) => family === "IPv4") ??
    outward[0];
  return best?.address ?? "127.0.0.1";
}

/** The `host:port` at which others reach a listener: as configured, else as bound, a wildcard becoming a private address. */
export function advertisedAddress(advertiseAddr: string, bound: string): string {
  const actual = parseAddress(bound) ?? { host: "", port: 0 };
  const wanted = parseAddress(advertiseAddr, 0);
  const host = wanted?.host || actual.host;
  const isWildcard = ["", "::", "0.0.0.0"].includes(host);
  return formatAddress({ host: isWildcard ? ownAddress() : host, port: wanted?.port || actual.port });
}

/** Undefined if this relay has no TLS port. */
export function publicTlsPort({ config, addresses }: RelayContext): number | undefined {
  return config.ports.tls.public_port || parseAddress(addresses.bound.tls ?? "")?.port;
}
