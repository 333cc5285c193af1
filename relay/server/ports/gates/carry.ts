import type { Socket } from "node:net";
import { CulvertError } from "../../../../shared/errors/error.ts";
import { portErrors } from "../../../../shared/errors/ports.ts";
import type { Gate } from "../../../../shared/link/ports.ts";
import { splice } from "../../../tunnel/splice.ts";
import type { ClosedConnection, RelayContext } from "../../core/context.ts";
import { plainIp } from "../../listen/listen.ts";
import type { Destination } from "./gatekeeper.ts";
import { allowsAddress, unenforceable } from "./rules.ts";

export interface RawConnection {
  socket: Socket;
  gate: Gate;
  destination: Destination;
  serverName?: string;
  /** Ends TLS, and rejects unless the client meets both policies' demands on it. */
  terminate?(): Promise<Socket>;
}

export const publicServerOptions = {
  allowHalfOpen: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: 60_000,
  highWaterMark: 64 * 1024,
};

/** Runs the API's rules and the agent's on a public connection, then joins it to its endpoint until it ends. */
export async function carry(relay: RelayContext, connection: RawConnection): Promise<void> {
  const { socket, gate, destination, serverName, terminate } = connection;
  const { endpoint, holding } = destination;
  const client = { ip: plainIp(socket.remoteAddress), port: socket.remotePort ?? 0 };
  const server = { ip: plainIp(socket.localAddress), port: socket.localPort ?? 0 };
  const startedAtMs = Date.now();
  const layers = [gate.rules, destination.rules];
  let ipPolicyDecision: ClosedConnection["ipPolicyDecision"];
  if (layers.some(({ ipRules }) => ipRules.length > 0)) {
    ipPolicyDecision = layers.every((rules) => allowsAddress(rules, client.ip)) ? "allow" : "deny";
  }
  let carried = socket;
  try {
    if (ipPolicyDecision === "deny" || layers.some(({ denied }) => denied)) return;
    const [skipped] = layers.flatMap((rules) => unenforceable(rules, Boolean(terminate)) ?? []);
    if (skipped) throw new CulvertError(portErrors.CONNECTION_POLICY, skipped);
    if (terminate) carried = await terminate();
    await splice(carried, await relay.dial(endpoint, client, holding.policyId));
  } finally {
    const bytes = { bytesIn: carried.bytesRead, bytesOut: carried.bytesWritten };
    socket.destroy();
    relay.reports?.connection({
      endpoint,
      client,
      server,
      serverName,
      startedAtMs,
      ...bytes,
      ipPolicyDecision,
    });
  }
}
