import { createServer, type Socket } from "node:net";
import { CulvertError } from "../../../shared/errors/error.ts";
import { sshErrors } from "../../../shared/errors/ssh.ts";
import { formatAddress } from "../../config/address.ts";
import { splice } from "../../tunnel/splice.ts";
import type { Upstream } from "../core/upstream.ts";
import { listen, plainIp } from "../listen/listen.ts";

export interface ForwardPort {
  /** `host:port` */
  address: string;
  close(): void;
}

const firstUnprivilegedPort = 1024;

async function carry(socket: Socket, upstream: Upstream): Promise<void> {
  socket.on("error", () => {});
  try {
    const client = { ip: plainIp(socket.remoteAddress), port: socket.remotePort ?? 0 };
    await splice(socket, await upstream.open(client));
  } catch {
    if (!socket.destroyed) socket.resetAndDestroy();
  }
}

/** A port that leads straight to one forward. Only for a relay with no edge, where no policy can be skipped. */
export async function openForwardPort(host: string, port: number, upstream: Upstream): Promise<ForwardPort> {
  if (port > 0 && port < firstUnprivilegedPort) {
    throw new CulvertError(
      sshErrors.SSH_BAD_FORWARD,
      `a TCP port must be 0, or ${firstUnprivilegedPort} or more`,
    );
  }
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => carry(socket, upstream));
  const address = await listen(server, formatAddress({ host, port }), "ssh.forward_host", true);
  // A failed accept, such as for lack of descriptors, costs only that connection.
  server.on("error", () => {});
  return { address, close: () => server.close() };
}
