import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { CulvertError } from "../../../shared/errors/error.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { splice } from "../../tunnel/splice.ts";
import { WebSocketStream } from "../../tunnel/websocket-stream.ts";
import type { RelayContext } from "../core/context.ts";
import { plainIp } from "../listen/listen.ts";
import { acceptWebSocket, isExtended, requireWebSocket } from "../listen/websocket.ts";
import { type Call, mayForward } from "./call.ts";
import { RawDial, rawProtocol } from "./raw-dial.ts";
import type { ProxyResponse } from "./response.ts";
import type { Router } from "./router.ts";

/** Joins a client's WebSocket, or another relay's connection, to a raw stream. Rejects only before it answers. */
export async function serveTcp(
  relay: RelayContext,
  router: Router,
  call: Call,
  reply: ProxyResponse,
  onDialled?: () => void,
): Promise<void> {
  const request = reply.req;
  const { headers } = request;
  const fromRelay = !mayForward(call) && headers.upgrade === rawProtocol;
  if (!fromRelay) requireWebSocket(request);
  if (!reply.upgrading) throw new CulvertError(relayErrors.BAD_REQUEST, "Connection: Upgrade is missing");
  const token = (headers["x-piko-authorization"] || headers.authorization) as string | undefined;
  const dial = new RawDial(router, call, token);
  reply.watcher = dial;
  const stream = await dial.stream;
  onDialled?.();
  if (fromRelay) await splice(reply.switchProtocols([]), stream);
  else await carryWebSocket(relay, call, reply, stream);
}

async function carryWebSocket(
  relay: RelayContext,
  call: Call,
  reply: ProxyResponse,
  stream: Duplex,
): Promise<void> {
  const socket: Socket = reply.takeSocket();
  const server = { ip: plainIp(socket.localAddress), port: socket.localPort ?? 0 };
  const webSocket = acceptWebSocket(reply.req, socket, Buffer.alloc(0));
  if (!webSocket) {
    stream.destroy();
    return;
  }
  const startedAtMs = Date.now();
  const client = new WebSocketStream(webSocket, socket, { halfClose: isExtended(reply.req) });
  await splice(client, stream);
  relay.reports?.connection({
    endpoint: call.endpoint,
    client: { ip: call.clientIp, port: call.clientPort },
    server,
    startedAtMs,
    bytesIn: client.bytesRead,
    bytesOut: client.bytesWritten,
  });
}
