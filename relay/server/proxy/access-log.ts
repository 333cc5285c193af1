import type { Logger } from "pino";
import type { AccessLogConfig } from "../../config/access-log.ts";
import { headerFilter, withoutQuery } from "../../http1/logged-headers.ts";
import { logLater } from "../core/log.ts";
import type { Visitor } from "./visitor.ts";

export type AccessLog = (reply: Visitor, status: number, durationMs: number) => void;

/** One line for each HTTP request, with Piko's fields. Undefined when it is off. */
export function createAccessLog(config: AccessLogConfig, parent: Logger): AccessLog | undefined {
  if (config.disable) return undefined;
  const log = parent.child({ subsystem: "proxy.access" });
  const requestHeaders = headerFilter(config.request_headers);
  const responseHeaders = headerFilter(config.response_headers);
  const errorLevel = config.level === "error" ? "error" : "warn";
  const logsAll = log.isLevelEnabled(config.level);
  return (reply, status, durationMs) => {
    if (!logsAll && status < 500) return;
    const { req, call, fields = [] } = reply;
    if (call?.raw) return;
    const { httpVersion, method, url = "", rawHeaders } = req;
    const host = call?.clientHost ?? req.headers.host;
    logLater(() => {
      const request = {
        proto: `HTTP/${httpVersion}`,
        method: call?.method ?? method,
        host,
        path: withoutQuery(call?.target ?? url),
        request_headers: requestHeaders(rawHeaders),
        response_headers: responseHeaders(fields),
        status,
        duration: `${durationMs.toFixed(3)}ms`,
      };
      log[status >= 500 ? errorLevel : config.level]({ "endpoint-id": call?.endpoint, request }, "request");
    });
  };
}
