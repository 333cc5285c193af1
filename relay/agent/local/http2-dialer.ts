import { agentLimits } from "../../../shared/limits/agent.ts";
import type { TunnelSpec } from "../spec/spec.ts";
import { type Dial, type SocketAddress, socketDialer } from "./dial.ts";
import { Sessions } from "./http2-sessions.ts";
import { Translator } from "./http2-translator.ts";
import { RoutedConnection } from "./router.ts";

/** Dials a service that speaks HTTP/2. A request to switch protocols, such as a WebSocket's, goes `overHttp1`. */
export function http2Dialer(address: SocketAddress, spec: TunnelSpec, overHttp1: Dial): Dial {
  const scheme = address.kind === "tcp" && address.tls ? "https" : "http";
  const sessions = new Sessions(
    socketDialer(address, spec, "h2"),
    spec.timeoutMs || agentLimits.serviceDialMs,
  );
  const overHttp2: Dial = async () => new Translator(sessions, scheme);
  return async () => {
    // A stream that is refused tells the relay that it may try another agent.
    await sessions.use(() => undefined);
    return new RoutedConnection(({ upgrade }) => (upgrade ? overHttp1 : overHttp2));
  };
}
