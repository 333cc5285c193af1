import { createServer, type Server, type Socket } from "node:net";
import { canonicalEndpoint } from "../../../shared/endpoint.ts";
import type { CulvertError } from "../../../shared/errors/error.ts";
import { splice } from "../../tunnel/splice.ts";
import { readPastWriteErrors } from "../../tunnel/write-errors.ts";
import type { Connector } from "../connect/connector.ts";
import { dialEndpoint } from "../connect/dial-endpoint.ts";
import { bind } from "../local/bind.ts";
import type { Log } from "../output/log.ts";
import { announce, problemFields } from "../output/status-log.ts";

async function carry(client: Socket, connector: Connector, endpoint: string, log: Log): Promise<void> {
  const about = { "endpoint-id": endpoint };
  const gone = new AbortController();
  client.on("error", () => {}).once("close", () => gone.abort());
  try {
    const remote = await dialEndpoint(connector, endpoint, gone.signal);
    log.write("debug", "forwarder", "connection opened", about);
    readPastWriteErrors(client);
    await splice(client, remote);
    log.write("debug", "forwarder", "connection closed", about);
  } catch (error) {
    if (client.destroyed) return;
    const problem = error as CulvertError;
    log.write("warn", "forwarder", problem.message, {
      ...about,
      ...(problem.kind && problemFields(problem)),
    });
    client.resetAndDestroy();
  }
}

/** Listens on a local address, and carries each connection to `endpoint`. */
export async function forwardPort(
  address: string,
  endpoint: string,
  connector: Connector,
  log: Log,
): Promise<Server> {
  canonicalEndpoint(endpoint);
  const options = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 };
  const server = createServer(options, (client) => void carry(client, connector, endpoint, log));
  const bound = await bind(server, address);
  announce(log, `serving ${bound} -> endpoint ${endpoint}`, { "endpoint-id": endpoint, addr: bound });
  return server;
}
