import { invalidField } from "../../../shared/api-fields.ts";
import { type PortRange, parsePortRange } from "../../../shared/port-range.ts";
import type { Env } from "../../platform/env.ts";

export function tcpHost(env: Env): string {
  return env.CULVERT_TCP_HOST?.toLowerCase() || `tcp.${new URL(env.CULVERT_URL).hostname}`;
}

/** Where clients reach a public TCP port of the relays. */
export function tcpAddress(env: Env, port: number): string {
  return `${tcpHost(env)}:${port}`;
}

function rangeOf(env: Env, name: `CULVERT_${string}`, fallback: string): PortRange {
  const range = parsePortRange(env[name] || fallback);
  if (!range) throw invalidField(name, `this setting of the worker must be a range, such as ${fallback}`);
  return range;
}

/** The ports that may be reserved. */
export function reservedPorts(env: Env): PortRange {
  return rangeOf(env, "CULVERT_TCP_PORTS", "20000-20999");
}

/** The ports for tunnels that ask for any. One that may be reserved too is never used so. */
export function ephemeralPorts(env: Env): PortRange {
  return rangeOf(env, "CULVERT_TCP_EPHEMERAL_PORTS", "21000-21999");
}
