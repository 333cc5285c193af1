import { type HeaderLists, headerFilter } from "../../http1/logged-headers.ts";
import type { Observer, RequestWatcher, ServedRequest } from "../spec/observer.ts";
import type { TunnelSpec } from "../spec/spec.ts";
import type { Level, Log } from "./log.ts";

type HeaderReader = (head: string) => Record<string, string[]>;

/** The headers of a head, filtered and masked as in the relay's log. */
function headerReader(lists: Partial<HeaderLists> | undefined): HeaderReader {
  const filter = headerFilter({ allow_list: [], block_list: [], ...lists });
  return (head) => {
    const fields: string[] = [];
    for (const line of head.split("\r\n").slice(1)) {
      const colon = line.indexOf(":");
      if (colon > 0) fields.push(line.slice(0, colon), line.slice(colon + 1).trim());
    }
    return filter(fields);
  };
}

/** A query often holds a secret, so it is never shown. */
export function pathOf(target: string): string {
  return target.split("?", 1)[0] as string;
}

function requestLogger(log: Log, { endpoint, accessLog }: TunnelSpec): RequestWatcher | undefined {
  const subsystem = "proxy.http.access";
  const usual: Level = accessLog?.level ?? "info";
  const onFailure: Level = usual === "error" ? usual : "warn";
  if (!log.enabled(onFailure, subsystem)) return undefined;
  const requestHeaders = headerReader(accessLog?.request_headers);
  const responseHeaders = headerReader(accessLog?.response_headers);
  return {
    end({ method, target, status, requestHead, responseHead, durationMs }: ServedRequest): void {
      const level = status >= 500 ? onFailure : usual;
      if (!log.enabled(level, subsystem)) return;
      const path = pathOf(target);
      const duration = (): string => `${durationMs.toFixed(3)}ms`;
      if (log.settings.format === "text") {
        log.record(level, subsystem, `${method} ${path} ${status}`, () => ({
          duration: duration(),
          endpoint,
        }));
        return;
      }
      const request = (): object => ({
        proto: "HTTP/1.1",
        method,
        host: /\r\nhost:[ \t]*([^\r]*)/i.exec(requestHead)?.[1] ?? "",
        path,
        request_headers: requestHeaders(requestHead),
        response_headers: responseHeaders(responseHead),
        status,
        duration: duration(),
      });
      log.record(level, subsystem, "request", () => ({ "endpoint-id": endpoint, request: request() }));
    },
  };
}

/** A line for each request or, on other protocols, each connection. */
export function accessLog(log: Log): Observer {
  return (spec) => {
    if (spec.accessLog?.disable) return {};
    if (spec.protocol === "http") return { requests: requestLogger(log, spec) };
    return {
      connection(change) {
        const message = change > 0 ? "connection opened" : "connection closed";
        log.write(spec.accessLog?.level ?? "info", "proxy.tcp.access", message, {
          "endpoint-id": spec.endpoint,
        });
      },
    };
  };
}
