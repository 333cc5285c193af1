import { randomBytes } from "node:crypto";
import { isIP } from "node:net";
import { canonicalEndpoint } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { sshErrors } from "../../../shared/errors/ssh.ts";
import type { Hello } from "../../../shared/tunnel-control.ts";
import { formatAddress, type HostPort, parseAddress } from "../../config/address.ts";
import type { Command } from "./command.ts";

/** The left side of a `-R`. One with a slash in it arrives as a socket path. */
export type Bind = { bindAddr: string; bindPort: number } | { socketPath: string };

/** What a forward will serve. */
export interface Plan extends Pick<Hello, "protocol" | "remoteAddr" | "tlsTermination"> {
  endpoint: string;
  /** Every name and port that it claims, for `permitlisten`. */
  claims: HostPort[];
  /** The port that a TCP forward asks for: 0 for any. Undefined if it asks for none. */
  port?: number;
}

export interface RelayKind {
  /** Whether TCP ports come from the relay's public addresses. */
  hasAddresses: boolean;
  hasSetup: boolean;
}

// These reach the setup command as arguments, so none can start with a hyphen or hold a space.
const validName = /^\w[\w-]{0,62}(\.[\w-]{1,63})*\.?$/;
const validPath = /^(?!.*\.\.)[\w/][\w./-]{0,252}$/;

const schemes = new Map<string, [Plan["protocol"], port: number]>([
  ["http", ["http", 80]],
  ["https", ["http", 443]],
  ["tls", ["tls", 443]],
  ["tcp", ["tcp", 0]],
]);

function bad(detail: string): CulvertError {
  return new CulvertError(sshErrors.SSH_BAD_FORWARD, detail);
}

function checkedName(name: string): string {
  if (name.length <= 253 && validName.test(name)) return canonicalEndpoint(name);
  throw bad("a name is letters, digits, dots, hyphens and underscores, and begins with no hyphen or dot");
}

/** The name that `-R` and `--domain` agree on, if either gives one. */
function agreedName(inForward: string | undefined, { name }: Command): string | undefined {
  const [first, second] = new Set([inForward ?? [], name ?? []].flat().map(checkedName));
  if (second) throw bad(`-R names ${first}, but the command names ${second}`);
  return first;
}

function reservedAddress(text: string): HostPort {
  const address = parseAddress(text);
  if (!address) throw bad("--remote-addr must be HOST:PORT");
  return address;
}

function planSocket(path: string, command: Command, { hasSetup }: RelayKind): Plan {
  const [, scheme = "", name] = /^([^/]*)\/([^/]*)$/.exec(path) ?? [];
  const known = schemes.get(scheme.toLowerCase());
  if (!known && !(hasSetup && validPath.test(path))) {
    throw bad("a forward with a slash must be https/NAME, http/NAME, tcp/NAME or tls/NAME");
  }
  const [protocol, port] = known ?? ["tcp", 0];
  if ((command.protocol ?? protocol) !== protocol) {
    throw bad(`-R asks for ${protocol}, but the command is ${command.protocol}`);
  }
  if (command.remoteAddr) throw bad("--remote-addr goes with -R 0:HOST:PORT");
  const endpoint = agreedName(known ? name : path.replace(/\W+/g, "_"), command) as string;
  return { protocol, endpoint, tlsTermination: command.tlsTermination, claims: [{ host: endpoint, port }] };
}

function planPort(host: string, port: number, command: Command, { hasAddresses }: RelayKind): Plan {
  if (port > 65_535) throw bad("a port is at most 65535");
  const isAddress = host === "" || host === "*" || host === "localhost" || isIP(host) !== 0;
  const name = agreedName(isAddress ? undefined : host, command);
  const isWeb = port === 80 || port === 443;
  const protocol = command.protocol ?? (isWeb ? "http" : "tcp");
  const random = randomBytes(8).toString("hex");
  const claims = [{ host: name ?? host, port }];
  if (protocol !== "tcp") {
    return { protocol, endpoint: name ?? random, tlsTermination: command.tlsTermination, claims };
  }
  const plan: Plan = { protocol, endpoint: name ?? `tcp-${random}`, claims, port: isWeb ? 0 : port };
  if (command.remoteAddr && command.remoteAddr !== "any") {
    claims.push(reservedAddress(command.remoteAddr));
    plan.remoteAddr = command.remoteAddr;
  } else if (hasAddresses) {
    plan.remoteAddr = plan.port ? formatAddress({ host: name?.includes(".") ? name : "", port }) : "any";
  }
  return plan;
}

/** Throws a `CulvertError` if the forward and the command make no sense together. */
export function planForward(bind: Bind, command: Command, relay: RelayKind): Plan {
  return "socketPath" in bind
    ? planSocket(bind.socketPath, command, relay)
    : planPort(bind.bindAddr, bind.bindPort, command, relay);
}
