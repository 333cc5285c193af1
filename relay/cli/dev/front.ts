import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { readPastWriteErrors } from "../../tunnel/write-errors.ts";

const usualPort = 8080;

/**
 * The public port of `culvert dev`, which passes bytes to workerd. workerd overlooks a client that closes
 * its connection during a quiet request, but not a reset; this turns one into the other, so that the
 * request is cancelled as it is on Cloudflare.
 */
export class DevFront {
  /** Connections are refused until this is set. */
  workerdPort: number | undefined;
  readonly #server: Server = createServer({ noDelay: true }, (client) => this.#pass(client));

  /** With no port: 8080, or a free one if that is taken. Resolves to the port. */
  async listen(port: number | undefined): Promise<number> {
    try {
      await once(
        this.#server.listen({ port: port ?? usualPort, host: "127.0.0.1", backlog: 4096 }),
        "listening",
      );
    } catch (cause) {
      if (port === undefined) return this.listen(0);
      const why = (cause as NodeJS.ErrnoException).code === "EACCES" ? "needs privileges" : "is in use";
      throw new CulvertError(edgeErrors.LOCAL_EDGE_FAILED, `port ${port} ${why}`, { cause });
    }
    return (this.#server.address() as AddressInfo).port;
  }

  #pass(client: Socket): void {
    const port = this.workerdPort;
    if (port === undefined) return void client.destroy();
    // From the client's own loopback address, so that IP rules can be tried.
    const localAddress = client.remoteAddress === "127.0.0.1" ? undefined : client.remoteAddress;
    const edge = connect({ host: "127.0.0.1", port, localAddress, noDelay: true });
    readPastWriteErrors(edge);
    const reset = (): void => {
      if (edge.connecting) edge.destroy();
      else if (!edge.destroyed) edge.resetAndDestroy();
    };
    client.pipe(edge, { end: false });
    edge.pipe(client);
    // The empty write waits for the client's last bytes to be handed over.
    client.on("end", () => (edge.writable ? edge.write("", reset) : reset()));
    client.on("error", reset);
    edge.on("error", () => client.end());
    // workerd may answer an upload early and leave; the client must be able to finish writing, and read that.
    edge.on("close", () => client.unpipe(edge).resume());
  }
}
