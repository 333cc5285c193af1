import type { CulvertError } from "../../../shared/errors/error.ts";
import { describeAddress, parseServiceAddress } from "../local/address.ts";
import type { Observer, TunnelStatus } from "../spec/observer.ts";
import type { TunnelSpec } from "../spec/spec.ts";
import type { Log } from "./log.ts";
import { visible } from "./visible.ts";

/** `PUBLIC -> LOCAL`. */
export function describeRoute({ endpoint, address, protocol }: TunnelSpec, url: string | undefined): string {
  return `${url ?? `endpoint ${endpoint}`} -> ${describeAddress(parseServiceAddress(address, protocol), protocol)}`;
}

/** Says that something can be reached: on stdout, whatever the log's level, so that scripts can wait for it. */
export function announce(log: Log, message: string, fields: Record<string, unknown>): void {
  const { destination, format } = log.settings;
  if (destination === "stdout" && format === "json") {
    log.record("info", "main", message, fields);
    return;
  }
  log.flush();
  process.stdout.write(`${visible(message)}\n`);
}

export function problemFields({ code, kind }: CulvertError): Record<string, string> {
  return { code, help: kind.help };
}

/** Logs each change of a tunnel's state and of its service's. `announcing` is off under the terminal view. */
export function statusLog(log: Log, announcing: boolean): Observer {
  return (spec) => {
    const about = { "endpoint-id": spec.endpoint };
    let last: TunnelStatus | undefined;
    const complain = (level: "warn" | "error", problem: CulvertError, outcome: string): void =>
      log.write(level, "client", `${problem.message}${outcome}`, { ...about, ...problemFields(problem) });
    return {
      status(status) {
        const { state, problem, warning, url, relay } = status;
        const previous = last;
        last = status;
        if (warning && warning.message !== previous?.warning?.message) complain("warn", warning, "");
        if (state === "online") {
          const moved = previous?.state === "online" && previous.url === url;
          log.write("info", "client", moved ? "moved" : "connected", { ...about, relay, url });
          if (!moved && !url && spec.protocol === "http" && spec.endpoint.includes(".")) {
            const hint =
              "a whole host name must be reserved through the API; otherwise give just its first label";
            log.write("warn", "main", `the relay named no public URL for ${spec.endpoint}: ${hint}`, about);
          }
          if (!moved && announcing) announce(log, `serving ${describeRoute(spec, url)}`, { ...about, url });
        } else if (!problem) {
          log.write(state === "connecting" ? "debug" : "info", "client", state, about);
        } else if (state === "failed") {
          complain("error", problem, "");
        } else if (previous?.problem?.message !== problem.message) {
          complain("warn", problem, state === "unhealthy" ? "; out of rotation" : "; trying again");
        }
      },
      service(problem) {
        if (problem) complain("warn", problem, "");
        else log.write("info", "client", "the local service answers again", about);
      },
    };
  };
}
