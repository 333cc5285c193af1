import type { Logger } from "pino";
import { NameCache } from "../../../shared/cache/name-cache.ts";
import { hopHeader } from "../../../shared/headers.ts";
import { isSecretHeader } from "../../../shared/secret-names.ts";
import type { AccessLogConfig } from "../../config/access-log.ts";
import type { ProxyResponse } from "./response.ts";

export type AccessLog = (reply: ProxyResponse, status: number, durationMs: number) => void;
type HeaderFilter = (fields: readonly string[]) => Record<string, string[]>;

/** How a header is logged. An empty key leaves it out. */
interface Rule {
  key: string;
  show: "whole" | "path" | "nothing";
}

/** A URL's query often carries a code or a token. */
const urlName = /^(location|referer)$/;

/** Names are in Go's form, as in Piko's log. */
export function headerFilter({ allow_list, block_list }: AccessLogConfig["request_headers"]): HeaderFilter {
  const listed = new Set([...allow_list, ...block_list].map((name) => name.toLowerCase()));
  const ruleOf = (given: string): Rule => {
    const name = given.toLowerCase();
    if (listed.has(name) !== allow_list.length > 0) return { key: "", show: "whole" };
    const key = name.replace(/(?:^|-)[a-z]/g, (start) => start.toUpperCase());
    const secret = name === hopHeader || isSecretHeader(name);
    return { key, show: secret ? "nothing" : urlName.test(name) ? "path" : "whole" };
  };
  const rules = new NameCache(ruleOf);
  return (fields) => {
    const logged: Record<string, string[]> = Object.create(null);
    for (let index = 0; index < fields.length; index += 2) {
      const { key, show } = rules.get(fields[index] as string);
      if (key === "") continue;
      const value = fields[index + 1] as string;
      logged[key] ??= [];
      logged[key].push(show === "whole" ? value : show === "path" ? withoutQuery(value) : "[redacted]");
    }
    return logged;
  };
}

function withoutQuery(target: string): string {
  return target.replace(/[?#].*/s, "");
}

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
    const { req, call } = reply;

    if (call?.raw) return;
    const request = {
      proto: `HTTP/${req.httpVersion}`,
      method: call?.method ?? req.method,
      host: call?.clientHost ?? req.headers.host,
      path: withoutQuery(call?.target ?? req.url ?? ""),
      request_headers: requestHeaders(req.rawHeaders),
      response_headers: responseHeaders(reply.fields ?? []),
      status,
      duration: `${durationMs.toFixed(3)}ms`,
    };
    log[status >= 500 ? errorLevel : config.level]({ "endpoint-id": call?.endpoint, request }, "request");
  };
}
