import type { Connection } from "ssh2";
import { sshLimits } from "../../../shared/limits/ssh.ts";
import { KeepAlive } from "../../tunnel/keep-alive.ts";
import type { RelayConfig } from "../config/schema.ts";
import { afterRoundTrip, socketOf } from "./wire.ts";

/** Watches an SSH client as a tunnel is watched, until its socket closes. */
export function watchClient(
  client: Connection,
  { interval, timeout }: RelayConfig["upstream"]["keep_alive"],
  silenceChanged: (silent: boolean) => void,
): KeepAlive {
  const socket = socketOf(client);
  let unanswered = 0;
  const keepAlive: KeepAlive = new KeepAlive(
    {
      sendPing(id) {
        keepAlive.sent();
        if (!socket.writable || unanswered >= sshLimits.unansweredPings) return;
        unanswered++;
        afterRoundTrip(client, () => {
          unanswered--;
          keepAlive.pong(id);
        });
      },
      bytesRead: () => socket.bytesRead,
      bytesWritten: () => socket.bytesWritten,
      silenceChanged,
      timedOut: () => socket.destroy(),
    },
    { intervalMs: interval, timeoutMs: timeout },
  );
  socket.on("data", () => keepAlive.heard()).once("close", () => keepAlive.stop());
  return keepAlive;
}
