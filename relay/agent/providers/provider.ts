import { canonicalEndpoint } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { invalidTunnel, type TunnelSpec } from "../spec/spec.ts";

/** All that a provider wants served at one moment. */
export interface Offer {
  /** Undefined while the provider cannot know; what it offered before then stays. */
  specs: TunnelSpec[] | undefined;
  /** Each is logged when it first appears. None holds a secret. */
  problems: string[];
}

export type Publish = (offer: Offer) => void;

/** A source of tunnels that change while the agent runs. It publishes nothing once closed. */
export interface Provider {
  close(): void;
}

/** Why a check refused something. Any other error is a fault of ours, and is thrown on. */
export function reasonOf(error: unknown): string {
  if (error instanceof CulvertError) return error.detail ?? error.message;
  throw error;
}

export type Report = (problem: string) => void;

/** What `read` gives. If a check refuses it, reports the reason with `outcome` and gives nothing. */
export function attempt<Value>(report: Report, outcome: string, read: () => Value): Value | undefined {
  try {
    return read();
  } catch (error) {
    report(`${reasonOf(error)}; ${outcome}`);
    return undefined;
  }
}

/** Reads `https/HOST`, `http/HOST`, `tls/HOST`, `tcp/NAME`, `tcp/HOST:PORT`, any of them as a URL, or a bare name. */
export function parseEndpoint(text: string): Pick<TunnelSpec, "endpoint" | "protocol" | "remoteAddr"> {
  const [, scheme = "http", name, port] =
    /^(?:(https?|tcp|tls)(?:\/|:\/\/))?(\w[\w.-]{0,252})(?::(\d{1,5}))?\/?$/.exec(text.toLowerCase()) ?? [];
  if (!name || /^(https?|tcp|tls)\/$/i.test(text)) {
    throw invalidTunnel("the endpoint must be https/HOST, http/HOST, tls/HOST, tcp/NAME or a name, in ASCII");
  }
  const endpoint = canonicalEndpoint(name);
  const protocol = scheme === "tcp" || scheme === "tls" ? scheme : "http";
  if (!port) return { endpoint, protocol };
  if (protocol !== "tcp") throw invalidTunnel("only a tcp/ endpoint may have a port");
  if (Number(port) < 1 || Number(port) > 65_535) throw invalidTunnel("the port must be from 1 to 65535");
  const remoteAddr = `${endpoint}:${Number(port)}`;
  return { endpoint: remoteAddr, protocol, remoteAddr };
}
