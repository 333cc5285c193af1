import type { Duplex } from "node:stream";
import { canonicalEndpoint, tcpPath } from "../../../shared/endpoint.ts";
import { agentErrors } from "../../../shared/errors/agent.ts";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { WebSocketStream } from "../../tunnel/websocket-stream.ts";
import type { Connector } from "./connector.ts";
import { withDeadline } from "./deadline.ts";

/** A raw connection to an endpoint, through the first of the connector's relays or edges that answers. */
export async function dialEndpoint(
  connector: Connector,
  endpoint: string,
  signal?: AbortSignal,
): Promise<Duplex> {
  canonicalEndpoint(endpoint);
  const path = tcpPath + encodeURIComponent(endpoint);
  for (let turn = 0; ; turn++) {
    try {
      return await withDeadline(
        connector.settings.timeoutMs || agentLimits.connectAttemptMs,
        signal,
        (attempt) =>
          connector.open(turn, path, attempt, (webSocket, socket, halfClose) =>
            // It may fail before the caller has had a tick in which to listen.
            new WebSocketStream(webSocket, socket, { halfClose }).on("error", () => {}),
          ),
      );
    } catch (error) {
      const unreachable = (error as { code?: string }).code === agentErrors.RELAY_LOST.code;
      if (!unreachable || turn + 1 >= connector.relayCount) throw error;
    }
  }
}
