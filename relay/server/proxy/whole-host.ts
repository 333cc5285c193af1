import type { IncomingHttpHeaders } from "node:http";
import { hostnameOf } from "../../../shared/endpoint.ts";
import type { RelayContext } from "../core/context.ts";
import type { Call } from "./call.ts";
import type { WaitingRoom } from "./waiting-room.ts";

/**
 * For a call named by Host's first label: an endpoint named after the whole host comes first, while some
 * relay holds it or requests still wait for it.
 */
export function preferWholeHost(
  call: Call,
  headers: IncomingHttpHeaders,
  { upstreams, cluster }: Pick<RelayContext, "upstreams" | "cluster">,
  waitingRoom: WaitingRoom,
): void {
  if (call.from !== "client" || call.raw || headers["x-piko-endpoint"] || headers["x-pico-endpoint"]) return;
  const name = hostnameOf(call.host);
  const held = upstreams.holding(name) ?? cluster?.holders(name)[0];
  if (held || waitingRoom.hopeUntilMs(name) > performance.now()) call.endpoint = name;
}
